"""The options of `casadi.nlpsol`, sorted by what becomes of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from psopt.adapters.ipopt import Options
from psopt.errors import InputError
from psopt.names import unknown

PLUGINS = ["ipopt", "psopt"]

_OF_FUNCTIONS = """
ad_weight ad_weight_sp compiler enable_fd enable_forward enable_jacobian enable_reverse fd_method fd_options jac_penalty
jit jit_cleanup jit_name jit_options jit_serialize jit_temp_suffix max_num_dir regularity_check
"""
_OF_THE_PLUGIN = """
bound_consistency calc_f calc_g calc_lam_x calc_multipliers clip_inactive_lam con_integer_md con_numeric_md
con_string_md convexify_margin convexify_strategy equality gather_stats ignore_check_vec inactive_lam_strategy
inactive_lam_value inputs_check max_iter_eig min_lam no_nlp_grad nonlinear_variables pass_nonlinear_variables
post_expand postpone_expand record_time sens_linsol sens_linsol_options show_eval_warnings var_integer_md var_numeric_md
var_string_md verbose verbose_init warn_initial_bounds
"""
"""These tune CasADi's own link to Ipopt, or ask for what psopt does anyway. They are accepted, and have no effect."""


@dataclass
class Settings:
    """The fields up to `solver` are options of CasADi's, but for `derivatives`."""

    derivatives: str = "auto"
    """Whose they are: "casadi", "psopt", or "auto" for the faster."""
    expand: bool = False
    detect_simple_bounds: bool = False
    calc_lam_p: bool = True
    error_on_fail: bool = False
    eval_errors_fatal: bool = False
    print_time: bool = True
    iteration_callback: Any = None
    iteration_callback_step: int = 1
    iteration_callback_ignore_errors: bool = False
    discrete: Any = ()
    grad_f: Any = None
    jac_g: Any = None
    hess_lag: Any = None
    solver: Options = field(default_factory=Options)
    functions: dict[str, Any] = field(default_factory=dict)
    """For the functions that CasADi evaluates."""

    @classmethod
    def of(cls, *given: Mapping[str, Any]) -> "Settings":
        settings, own = cls(), [each.name for each in fields(cls)][:-2]
        for name, value in (pair for each in given for pair in each.items()):
            group, dot, inner = name.partition(".")
            if group in PLUGINS:
                for option, each in ({inner: value} if dot else value).items():
                    settings.solver.set(option, each)
            elif group in ("common_options", "oracle_options"):
                settings.functions |= {inner: value} if dot else value
            elif group in _OF_FUNCTIONS.split():
                settings.functions[name] = value
            elif name in own:
                setattr(settings, name, value)
            elif name not in _OF_THE_PLUGIN.split():
                raise unknown("option", name, [*PLUGINS, *own, *_OF_FUNCTIONS.split(), *_OF_THE_PLUGIN.split()])
        if settings.derivatives not in (sources := ["auto", "casadi", "psopt"]):
            raise unknown("source of derivatives", settings.derivatives, sources)
        if any(settings.discrete):
            raise InputError(f"Integer variables are not supported, and `discrete` marks {sum(settings.discrete)}.")
        settings.solver = settings.solver.with_file()
        return settings
