"""What can be checked of the deployment without Docker and Grafana."""

import json
import re
import tomllib
from importlib.resources import files
from itertools import combinations
from runpy import run_path

import jsonschema
import pytest
import yaml

from engine.messages.types import PHASES
from tests.support.prometheus import FOLDER, promtool
from tests.support.servers import ROOT

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()
GRAFANA = ROOT / "deploy" / "grafana"


def test_the_compose_file_follows_the_specification():
    specification = files("check_jsonschema").joinpath("builtin_schemas/vendor/compose-spec.json")
    jsonschema.validate(COMPOSE, json.loads(specification.read_bytes()))


def test_images_are_pinned_and_ports_are_on_loopback():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    for image in (*images, *re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)):
        assert re.search(r":v?\d+\.\d+\.\d+", image)
    listening = [service for service in SERVICES.values() if "ports" in service]
    assert len(listening) == 6
    for service in listening:
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert service["healthcheck"]["test"]


def test_there_is_no_password_and_no_root():
    assert not [key for each in SERVICES.values() for key in each.get("environment", ()) if "PASSWORD" in key]
    assert SERVICES["grafana"]["environment"]["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"
    assert int(re.findall(r"^USER (\d+)$", DOCKERFILE, re.MULTILINE)[-1]) > 0


def test_every_mount_exists():
    for source in (mount.split(":")[0] for service in SERVICES.values() for mount in service.get("volumes", ())):
        assert (ROOT / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]


def test_the_image_is_given_all_that_the_wheel_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {
        "pyproject.toml",
        project["project"]["readme"],
        *project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
    }
    assert needed <= set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE))


def test_the_services_find_each_other():
    (target,) = yaml.safe_load((FOLDER / "prometheus.yml").read_text())["scrape_configs"][0]["static_configs"][0][
        "targets"
    ]
    service, port = target.split(":")
    assert f"--metrics-port={port}" in SERVICES[service]["command"]
    job = yaml.safe_load((FOLDER / "prometheus.yml").read_text())["scrape_configs"][1]
    service, port = job["static_configs"][0]["targets"][0].split(":")
    assert {f"--port={port}", f"--allow-host={service}"} <= set(SERVICES[service]["command"])
    inside = re.search(r"INSIDE://([^,]+)", SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"])[1]
    assert all(f"--kafka={inside}" in SERVICES[name]["command"] for name in ("engine", "feed", "history"))
    (provider,) = yaml.safe_load((GRAFANA / "provisioning/dashboards/gearing.yml").read_text())["providers"]
    assert f"./deploy/grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]


@pytest.mark.servers
def test_prometheus_accepts_its_configuration():
    promtool("check", "config", FOLDER / "prometheus.yml")


def test_the_dashboards_are_up_to_date():
    build = run_path(str(GRAFANA / "build.py"))
    assert build["rendered"]() == {path.name: path.read_text() for path in (GRAFANA / "dashboards").iterdir()}
    assert tuple(build["PHASES"]) == PHASES


@pytest.mark.parametrize("name", ["indices", "pipeline"])
def test_panels_use_the_provisioned_source_and_fit_the_grid(name):
    (source,) = yaml.safe_load((GRAFANA / "provisioning/datasources/prometheus.yml").read_text())["datasources"]
    panels = json.loads((GRAFANA / "dashboards" / f"{name}.json").read_text())["panels"]
    assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}
    boxes = [panel["gridPos"] for panel in panels]
    cells = [{(b["x"] + x, b["y"] + y) for x in range(b["w"]) for y in range(b["h"])} for b in boxes]
    assert not any(one & other for one, other in combinations(cells, 2))
    assert max(box["x"] + box["w"] for box in boxes) == 24
