"""The configuration file: the analysis's settings, and the service's own."""

import ipaddress
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, StrictBool, model_validator

from inspnest.common import limits
from inspnest.common.validation import AnyCase, Number, Positive, Section, Whole, validate
from inspnest.errors import InputError
from inspnest.inputs.text import read_text
from inspnest.inputs.trigger import Trigger
from inspnest.model.profiles import check_settings
from inspnest.result import Result, Verdict
from inspnest.settings import RefineSettings, RelativePath, RelativePaths, Settings

_MOST_WORKERS = 1024
_STRAY_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\xa0\u202f]""")  # a no-break space outside quotes
TCP = re.compile(r"tcp://(?P<host>[^/\s]+):(?P<port>\d{1,5})")
KafkaName = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")]


def _endpoint(address: str) -> str:
    tcp = TCP.fullmatch(address)
    if not (0 < int(tcp["port"]) < 65536 if tcp else re.fullmatch(r"ipc://.+", address)):
        raise ValueError("should look like tcp://127.0.0.1:5555 or ipc:///run/inspnest/intake")
    return address.replace("tcp://localhost:", "tcp://127.0.0.1:")


def _head_node(address: str) -> str:
    tcp = TCP.fullmatch(f"tcp://{address}")
    if not (tcp and 0 < int(tcp["port"]) < 65536):
        raise ValueError("should be the head node's host and port, as in 10.0.0.5:6379")
    return address


def _web_address(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/]+(/\S*)?", url):
        raise ValueError("should be the server's API, as in https://gracedb.example.org/api/")
    return url


def _broker(url: str) -> str:
    found = re.fullmatch(r"kafka://([\w.%+-]+@)?[\w.-]+(:(?P<port>\d{1,5}))?/?", url, re.ASCII)
    if not found or not 0 < int(found["port"] or 1) < 65536:
        raise ValueError("should look like kafka://127.0.0.1:9092/ or kafka://user@host/")
    return f"{url.rstrip('/')}/"


def _ip_address(host: str) -> str:
    try:
        return str(ipaddress.IPv4Address("127.0.0.1" if host == "localhost" else host))
    except ValueError:
        raise ValueError("should be an address of this machine, or 0.0.0.0 for all") from None


def _label(name: str) -> str:
    if not re.fullmatch(r"[\w-]+", name, re.ASCII):
        raise ValueError("should be the name of a GraceDB label")
    return name


def _default_workers() -> int:
    return min(8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


class BusSettings(Section):
    intake: Annotated[str, AfterValidator(_endpoint)] = "tcp://127.0.0.1:5555"
    publish: Annotated[str, AfterValidator(_endpoint)] = "tcp://127.0.0.1:5556"
    server_key: RelativePath | None = None
    client_key: RelativePath | None = None
    allowed_keys: RelativePaths = ()
    allow_unauthenticated: StrictBool = False

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.intake == self.publish:
            raise ValueError("intake and publish must be different addresses")
        return self


class StoreSettings(Section):
    path: RelativePath = Field(default=Path("inspnest-data"), validate_default=True)
    keep_days: Positive = 30.0


class QueueSettings(Section):
    limit: Annotated[Whole, Field(ge=1, le=100_000)] = 5000
    wait: Annotated[Number, Field(ge=0)] = 60.0
    drain: Annotated[Number, Field(ge=0)] = 10.0


class WatchSettings(Section):
    directory: RelativePath | None = None


class HealthSettings(Section):
    host: Annotated[str, AfterValidator(_ip_address)] = Field(
        default_factory=lambda: os.environ.get("INSPNEST_HEALTH_HOST") or "127.0.0.1", validate_default=True
    )
    port: Annotated[Whole, Field(ge=0, le=65535)] = 5557


class OutputSettings(Section):
    files: StrictBool = True
    noise_pictures: StrictBool = False
    dqr: StrictBool = False
    em_bright: StrictBool = False


class AlertSettings(Section):
    server: Annotated[str, AfterValidator(_broker)] | None = None
    topics: Annotated[tuple[KafkaName, ...], Field(min_length=1)] = ("superevent",)
    group: KafkaName = "gracedb"
    consumer_group: KafkaName | None = None
    authenticate: StrictBool = True

    @model_validator(mode="after")
    def _has_server(self) -> Self:
        if self.model_fields_set & {"topics"} and not self.server:
            raise ValueError("topics are set, but not the server, which has no default")
        return self


class GraceDbSettings(Section):
    url: Annotated[str, AfterValidator(_web_address)] | None = None
    authenticate: StrictBool = True
    labels: dict[Annotated[Verdict, AnyCase], Annotated[str, AfterValidator(_label)]] = Field(
        default_factory=dict
    )

    @model_validator(mode="after")
    def _has_server(self) -> Self:
        if self.labels and not self.url:
            raise ValueError("labels are set, but not the url")
        return self


class ServiceRefineSettings(RefineSettings):
    """The service refines a trigger that passes either limit."""

    p_signal: Annotated[Number, Field(ge=0, le=1)] | None = None
    far: Positive | None = None
    publish: Annotated[str, AfterValidator(_endpoint)] | None = None

    @property
    def is_on(self) -> bool:
        return self.p_signal is not None or self.far is not None

    def chooses(self, trigger: Trigger, result: Result) -> bool:
        is_likely = self.p_signal is not None and (result["p_signal"] or 0) >= self.p_signal
        is_rare = self.far is not None and trigger.far is not None and trigger.far <= self.far
        return (
            not trigger.f_final
            and result["verdict"] in ("coherent", "inconclusive")
            and (is_likely or is_rare)
        )

    @model_validator(mode="after")
    def _has_limit(self) -> Self:
        if self.publish and not self.is_on:
            raise ValueError("publish is set, but neither p_signal nor far says which triggers to refine")
        return self


class RaySettings(Section):
    workers: Annotated[Whole, Field(ge=1, le=_MOST_WORKERS)] = Field(default_factory=_default_workers)
    address: Annotated[str, AfterValidator(_head_node)] | None = None
    run_timeout: Annotated[Number, Field(ge=1, le=1e6)] = 300.0
    keep_log_days: Positive = 7.0

    @property
    def most_workers(self) -> int:
        """On a cluster, every processor is used unless `workers` is set."""
        return _MOST_WORKERS if self.address and "workers" not in self.model_fields_set else self.workers


class Config(Settings):
    bus: BusSettings = BusSettings()
    store: StoreSettings = Field(default={}, validate_default=True)
    queue: QueueSettings = QueueSettings()
    watch: WatchSettings = WatchSettings()
    health: HealthSettings = HealthSettings()
    ray: RaySettings = Field(default_factory=RaySettings)
    output: OutputSettings = OutputSettings()
    alerts: AlertSettings = AlertSettings()
    gracedb: GraceDbSettings = GraceDbSettings()
    refine: ServiceRefineSettings = ServiceRefineSettings()
    _path: Path | None = None

    @model_validator(mode="after")
    def _own_address(self) -> Self:
        if self.refine.publish in (self.bus.intake, self.bus.publish):
            raise ValueError("refine.publish needs an address of its own, apart from those of [bus]")
        return self

    @property
    def path(self) -> Path | None:
        """Return the file that this was read from."""
        return self._path

    def science(self) -> Settings:
        """Return the part that the library and the actors know."""
        refine = RefineSettings(**{name: getattr(self.refine, name) for name in RefineSettings.model_fields})
        tables = {name: getattr(self, name) for name in Settings.model_fields if name != "refine"}
        return Settings(**tables, refine=refine)


def read_config(path: Path | None) -> Config:
    """Read and check a file, or return the defaults. Relative paths start at the file's folder."""
    if path is None:
        return validate(Config, {})
    text = read_text(path, most_bytes=limits.CONFIGURATION_BYTES)
    try:
        if any(_nesting(line) > limits.NESTING for line in text.split("\n")):
            raise InputError(f"it is nested more deeply than the limit of {limits.NESTING} levels")
        config = validate(
            Config,
            tomllib.loads(_STRAY_SPACE.sub(lambda found: found[1] or " ", text)),
            folder=path.absolute().parent,
        )
        check_settings(config)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    config._path = path.absolute()
    return config


def _nesting(line: str) -> int:
    """tomllib's time grows as the square of a dotted key's length."""
    bare = re.sub(r"""#.*|"[^"]*"|'[^']*'""", "", line)
    return (
        bare.partition("=")[0].count(".")
        + bare.count("[")
        + bare.count("{")
        - bare.count("]")
        - bare.count("}")
    )
