"""What all long work needs: progress, cancellation, threads, caches and the memory limit."""
