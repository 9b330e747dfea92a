import errno
import os

import pytest

from distill import DistillError
from distill.base import storage


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_folder_is_replaced_whole_and_keeps_the_users_files(tmp_path, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(storage, "_exchange", lambda *_: False)
    folder = tmp_path / "export"
    storage.write_folder(folder, {"a.onnx": b"1", "b.onnx": b"1"}, replaces=("*.onnx",))
    (folder / "notes.txt").write_bytes(b"mine")
    storage.write_folder(folder, {"a.onnx": b"2"}, replaces=("*.onnx",))
    assert contents(folder) == {"a.onnx": b"2", "notes.txt": b"mine"}
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == ["export"]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EACCES])
def test_a_refused_write_is_a_clear_error_and_loses_nothing(tmp_path, monkeypatch, code):
    folder = tmp_path / "export"
    storage.write_folder(folder, {"a": b"old"}, replaces=("*",))

    def refuse(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(DistillError, match=f"cannot write .*export: {os.strerror(code)}"):
        storage.write_folder(folder, {"a": b"new"}, replaces=("*",))
    with pytest.raises(DistillError, match=os.strerror(code)):
        storage.write_file(folder / "a", b"new")
    assert contents(folder) == {"a": b"old"}


def test_a_second_writer_is_refused(tmp_path):
    with (
        storage.locked(tmp_path / "run"),
        pytest.raises(DistillError, match="another run is writing"),
    ):
        storage.write_folder(tmp_path / "run", {}, replaces=())
