"""The way in to the environment. Gymnasium is an extra, so it is imported only here and now."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from qnet.api.specs import SpecLike, load_to_run
from qnet.environment.registration import ID, register
from qnet.errors import InputError
from qnet.spec.reader import stored_spec

if TYPE_CHECKING:
    from qnet.environment.network_env import NetworkEnv


def make_env(spec: SpecLike, *, duration: float | str | None = None) -> "NetworkEnv":
    """A Gymnasium environment whose episodes start empty and last `duration` of the spec's time."""
    if find_spec("gymnasium") is None:
        raise InputError('the environment needs Gymnasium; install it, or qnet\'s extra "gym"')
    import gymnasium

    from qnet.environment.network_env import NetworkEnv

    register()
    env = NetworkEnv(load_to_run(spec), duration)
    env.spec = gymnasium.spec(ID)
    return env


def registered_env(
    spec: SpecLike | None = None,
    *,
    duration: float | str | None = None,
    text: str | None = None,
    render_mode: str | None = None,
) -> "NetworkEnv":
    """What `gymnasium.make` calls. `text` is the spec's YAML, which is how `env.spec` holds it."""
    if render_mode is not None:
        raise InputError(f"{ID} draws nothing, so it has no render_mode; drop it, or give None")
    if spec is None and text is None:
        raise InputError(f'{ID} needs a network; give one, as in make("{ID}", spec="line.yaml")')
    return make_env(stored_spec(str(text)) if spec is None else spec, duration=duration)
