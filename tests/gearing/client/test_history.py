"""`gearing.connect`, against the real routes, on the made-up Monday of tests.publishers.scenes."""

from contextlib import closing
from datetime import date
from itertools import islice

import pyarrow as pa
import pytest

import gearing
from publishers.web.guard import Access
from tests.publishers.scenes import Scene
from tests.support.builders import MONDAY
from tests.support.history import Served
from tests.support.servers import free_port


def test_tables_have_typed_columns_even_without_rows(tmp_path):
    scene = Scene()
    messages = scene.until("12:00") + scene.cancel_tick("09:32:00")
    with Served(tmp_path, messages, is_recorded=True) as served, gearing.connect(served.url) as client:
        levels = client.levels("SHORT", date=date(2024, 1, 8), timezone="Asia/Seoul")
        assert (levels.num_rows, levels["level"][11].as_py()) == (112, 900)
        assert levels["ts"][11].as_py().isoformat() == f"{MONDAY}T18:11:00+09:00"
        assert client.levels(start="2030-01-01", timezone="Asia/Seoul").schema == levels.schema
        assert client.closes(["SHORT"], end=MONDAY).select(["date", "level", "revision"]).to_pylist() == [
            {"date": date(2024, 1, 8), "level": 413.33, "revision": 1}
        ]
        assert client.latest()["trigger_distance"].to_pylist() == [-25, 50]
        assert client.notices("SHORT", type="reset")["holds"].to_pylist() == [False, True]
        assert client.notices().schema.field("resumes_at").type == pa.timestamp("ns", "UTC")


def test_errors_say_the_fix_and_never_the_token(tmp_path):
    with Served(tmp_path, Scene().until("09:00"), Access("s3cret")) as served:
        with pytest.raises(gearing.GearingError, match="The nearest are SHORT"):
            gearing.connect(served.url, token="s3cret").latest("SHROT")
        with pytest.raises(gearing.GearingError, match="GEARING_HTTP_TOKEN"):
            next(gearing.connect(served.url).stream())
    with pytest.raises(gearing.ServiceError, match="does not answer") as failure:
        gearing.connect(served.url.replace("//", "//me:s3cret@")).closes()
    assert "s3cret" not in str(failure.value)
    with pytest.raises(gearing.GearingError, match="Write it as in http://"):
        gearing.connect("localhost:8464")


def test_a_stream_goes_on_across_a_restart_of_the_server(tmp_path):
    scene, port = Scene(), free_port()
    with closing(gearing.connect(f"http://127.0.0.1:{port}").stream("SHORT")) as stream:
        with Served(tmp_path, scene.until("09:01"), port=port) as served:
            assert (next(stream)["type"], served.publish(scene.until("09:03"))) == ("latest", None)
            assert next(stream)["seq"] == 4
        with Served(tmp_path, scene.until("09:06"), port=port):
            assert [each["seq"] for each in islice(stream, 4)] == [5, 6, 7, 8]
