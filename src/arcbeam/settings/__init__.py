"""The keys of scan.toml, which are also the command's options and the workbench's fields."""
