import subprocess
import sys

import pytest


@pytest.mark.parametrize("own", ["engine.py", "feeds/__init__.py", "publishers.py"])
def test_a_users_own_module_that_hides_a_package_is_named(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("raise SystemExit('this must not run')")
    (tmp_path / "script.py").write_text("import gearing")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    in_the_way = tmp_path / own.removesuffix("/__init__.py")
    assert f"ImportError: {in_the_way} hides Gearing's own package" in done.stderr
    assert f"Rename it, for example to my_{in_the_way.name}" in done.stderr


def test_a_folder_of_data_with_such_a_name_is_no_obstacle(tmp_path):
    (tmp_path / "feeds").mkdir()
    (tmp_path / "script.py").write_text("import gearing; print(gearing.ReadOptions.__name__)")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "ReadOptions\n"
