"""How a server is set up. Each field is also read from FLOWCERT_<NAME> in the environment."""

import ipaddress
import os
from pathlib import Path

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from flowcert_core.limits import MAX_CELLS


def _default_data() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "flowcert"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FLOWCERT_", env_ignore_empty=True)

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8000, ge=0, le=65535)
    data: Path = Field(default_factory=_default_data)
    threads: int | None = Field(None, ge=1, le=4096)
    cluster: str | None = None
    reserve_mib: int | None = Field(None, ge=0)
    require_tokens: bool = False
    public_name: str | None = Field(None, pattern=r"^[A-Za-z0-9._-]+$")
    user_jobs: int = Field(1000, ge=1)
    user_disk_mib: int | None = Field(None, ge=1)
    job_boxes: int = Field(MAX_CELLS, ge=1)
    job_work: float | None = Field(None, gt=0, allow_inf_nan=False)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
