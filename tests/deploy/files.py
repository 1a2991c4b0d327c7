"""Reads the Dockerfile, the compose file and the manifests into one shape, as an engine would see them."""

import json
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import typer
import yaml

from service.cli.commands import app
from workers.settings import Settings

ROOT = Path(__file__).resolve().parents[2]
KUBERNETES = ROOT / "deploy" / "kubernetes"
GUIDE = (ROOT / "docs" / "deployment.md").read_text()

# What deploy/.env holds for someone who followed the guide.
SECRETS = {
    name: value.replace("$(openssl rand -hex 24)", "5ec2e7") for name, value in re.findall(r"(?m)^(\w+)=(.*)$", GUIDE)
}


def instructions(name):
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    return re.findall(rf"(?m)^{name} (.*)$", text)


IMAGE_VARIABLES = dict(pair.split("=", 1) for line in instructions("ENV") for pair in shlex.split(line))
HEALTH_CHECK = json.loads(instructions("HEALTHCHECK")[0].partition("CMD ")[2])


def _interpolated(match):
    name, kind, other = match.groups()
    return SECRETS[name] if kind == "?" else SECRETS.get(name, other)


COMPOSE = yaml.safe_load(re.sub(r"\$\{(\w+):([?-])(.*?)\}", _interpolated, (ROOT / "deploy/compose.yaml").read_text()))
KUSTOMIZATION = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())
MANIFESTS = [KUBERNETES / name for name in KUSTOMIZATION["resources"]]
OBJECTS = [each for path in MANIFESTS for each in yaml.safe_load_all(path.read_text())]


def objects(*kinds):
    return {each["metadata"]["name"]: each for each in OBJECTS if each["kind"] in kinds}


WORKLOADS = objects("Deployment", "StatefulSet")


@dataclass
class Container:
    name: str
    image: str
    arguments: list
    variables: dict
    megabytes: int
    drain_seconds: int

    @property
    def settings(self):
        named = (IMAGE_VARIABLES | self.variables).items()
        return Settings(
            **{name[10:].lower(): value for name, value in named if name.startswith("NEXTCHECK_") and value}
        )

    @property
    def redis_options(self):
        return dict(zip(self.arguments[1::2], self.arguments[2::2], strict=True))


def parsed(arguments):
    """The options of a nextcheck command. Raises as the command line would."""
    command = typer.main.get_command(app).commands[arguments[0]]
    return command.make_context(arguments[0], list(arguments[1:])).params


def megabytes(size):
    number, unit = re.fullmatch(r"(\d+)([mg])[ib]?", size.lower()).groups()
    return int(number) * {"m": 1, "g": 1024}[unit]


def _from_compose(name, service):
    sizes = megabytes(service["mem_limit"]), int(service["stop_grace_period"].removesuffix("s"))
    return Container(name, service["image"], service["command"], service["environment"], *sizes)


def _from_workload(name, workload):
    pod = workload["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    variables = {}

    def expanded(text):
        return re.sub(r"\$\((\w+)\)", lambda match: variables[match[1]], text)

    for source in container.get("envFrom", ()):
        variables |= objects("ConfigMap")[source["configMapRef"]["name"]]["data"]
    for variable in container["env"]:
        if "value" in variable:
            variables[variable["name"]] = expanded(variable["value"])
        else:
            secret = variable["valueFrom"]["secretKeyRef"]
            assert f"create secret generic {secret['name']} " in GUIDE
            key = secret["key"]
            variables[variable["name"]] = SECRETS.get(key, "") if secret.get("optional") else SECRETS[key]
    arguments = [expanded(text) for text in container.get("command", []) + container.get("args", [])]
    pause = int(container["lifecycle"]["preStop"]["exec"]["command"][1]) if "lifecycle" in container else 0
    sizes = megabytes(container["resources"]["limits"]["memory"]), pod["terminationGracePeriodSeconds"] - pause
    return Container(name, container["image"], arguments, variables, *sizes)


# Each by its role: api, worker-interactive, worker-batch, redis.
STACKS = {
    "compose": {name: _from_compose(name, service) for name, service in COMPOSE["services"].items()},
    "kubernetes": {name.removeprefix("nextcheck-"): _from_workload(name, each) for name, each in WORKLOADS.items()},
}
