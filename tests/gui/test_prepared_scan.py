from arcbeam.gui.logic.prepared_scan import prepare
from arcbeam.reading.files import images
from arcbeam.workflow.dataset import Dataset


def test_an_edit_looks_at_each_file_once(wide_folder, monkeypatch):
    monkeypatch.setattr("arcbeam.gui.logic.live.samplers.QUICK_UPDATES", 0)
    dataset, looked, state = Dataset.open(wide_folder), [], images.file_state
    prepare(dataset, None)
    monkeypatch.setattr(images, "file_state", lambda path: looked.append(path) or state(path))
    assert prepare(dataset.updated(center=(23.5, 97)), None).lazy.sampler.preview
    assert len(looked) == 180
