import os
import shutil
import subprocess
import sys

import pytest

from jaxrel.compute import cache


def analyzed(folder, *arguments, **settings):
    line = [sys.executable, "-m", "jaxrel", "analyze", *map(str, arguments or ("example:pump",))]
    environment = os.environ | settings | {"JAXREL_CACHE_DIR": str(folder)}
    done = subprocess.run([*line, "--model", "constant"], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout


def programs(folder):
    return {path: path.stat().st_ino for path in folder.glob("*.program")}


def test_a_second_run_is_answered_from_the_cache_even_if_part_is_damaged(tmp_path):
    first = analyzed(tmp_path)
    damaged = min(programs(tmp_path), key=lambda path: path.stat().st_size)
    damaged.write_bytes(damaged.read_bytes()[:-5])
    before = programs(tmp_path)
    assert analyzed(tmp_path) == first
    assert len(before) > 1
    assert {path for path, _ in programs(tmp_path).items() - before.items()} == {damaged}


def test_jaxs_own_cache_does_not_spoil_ours(tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    first = analyzed(tmp_path / "ours", **theirs)
    shutil.rmtree(tmp_path / "ours")
    assert analyzed(tmp_path / "ours", **theirs) == analyzed(tmp_path / "ours", **theirs) == first


def test_jaxs_settings_hold(tmp_path):
    assert b"constant" in analyzed(tmp_path, JAX_DISABLE_JIT="1") and not programs(tmp_path)
    analyzed(tmp_path)
    usual = len(programs(tmp_path))
    analyzed(tmp_path, JAX_THREEFRY_PARTITIONABLE="0")
    assert len(programs(tmp_path)) == 2 * usual > 0


def test_it_stays_off_if_the_build_cannot_be_read(tmp_path, monkeypatch):
    def unreadable():
        raise PermissionError

    monkeypatch.setattr(cache, "_cache", cache._Cache())
    monkeypatch.setattr(cache, "_build", unreadable)
    monkeypatch.setattr(cache.jax.config, "update", lambda *_: None)
    cache.keep_in(tmp_path, outlines=True, for_later_logs=True)
    assert cache._cache.folder is None


def test_it_holds_nothing_of_the_log(tmp_path):
    rows = "".join(f"{k % 4},{k},{'Confidential' if k % 2 else 'Acme'}\n" for k in range(1, 13))
    (tmp_path / "log.csv").write_text("system,time,site\n" + rows)
    analyzed(tmp_path / "cache", tmp_path / "log.csv", "--covariate", "site")
    files = programs(tmp_path / "cache")
    assert files and not [path for path in files if b"Confidential" in path.read_bytes()]


@pytest.mark.skipif(os.name != "posix", reason="file modes and owners are POSIX's")
def test_it_trusts_only_its_owner_and_is_bounded(tmp_path, monkeypatch):
    for age in range(3):
        (tmp_path / f"{age}.program").write_bytes(b"x" * 10)
        os.utime(tmp_path / f"{age}.program", (1000 - age, 1000 - age))
    monkeypatch.setattr(cache, "_MOST_BYTES", 25)
    cache._evict(tmp_path)
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["0", "1"]
    assert cache._is_private(tmp_path)
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    assert not cache._is_private(tmp_path)
