"""All that a pandapower net can hold, each classed as used, harmless or refused.

*Used* is read by us, or by pandapower's own power flow, whose matrices we take. *Harmless* cannot
change a balanced power flow or a limit. Whatever else the installed pandapower knows is named in a
warning, and no limit on that net is certified. Columns that it does not know are the user's notes.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from ..base.errors import Problems, listing, warn

_PQ_LIMITS = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
_Q_CURVE = "id_q_capability_characteristic reactive_capability_curve curve_style"
_TAPS = """tap_side tap_neutral tap_min tap_max tap_step_percent tap_step_degree tap_pos
    tap_changer_type id_characteristic_table tap_dependency_table"""

#: By table: the columns that are used, and those that are harmless.
_COLUMNS = {
    "bus": ("name vn_kv in_service min_vm_pu max_vm_pu", "type zone geo"),
    "load": (
        f"""bus p_mw q_mvar scaling in_service {_PQ_LIMITS} const_z_p_percent const_i_p_percent
        const_z_q_percent const_i_q_percent""",
        "name sn_mva type zone",
    ),
    "sgen": (
        f"name type bus p_mw q_mvar scaling in_service {_PQ_LIMITS} {_Q_CURVE}",
        "sn_mva current_source k rx generator_type lrc_pu max_ik_ka kappa",
    ),
    "gen": (
        f"bus p_mw vm_pu scaling slack in_service {_PQ_LIMITS} {_Q_CURVE}",
        """name type sn_mva slack_weight vn_kv xdss_pu rdss_ohm cos_phi power_station_trafo
        pg_percent min_vm_pu max_vm_pu""",
    ),
    "ext_grid": (
        f"bus vm_pu va_degree in_service {_PQ_LIMITS}",
        "name slack_weight s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max",
    ),
    "storage": (
        f"bus p_mw q_mvar scaling in_service {_PQ_LIMITS}",
        "name type sn_mva soc_percent min_e_mwh max_e_mwh",
    ),
    "motor": (
        "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling in_service",
        "name cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "shunt": (
        "bus q_mvar p_mw vn_kv step id_characteristic_table step_dependency_table in_service",
        "name max_step",
    ),
    "ward": ("bus ps_mw qs_mvar qz_mvar pz_mw in_service", "name"),
    "switch": ("bus element et closed z_ohm in_ka", "name type"),
    "line": (
        """from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df
        parallel in_service max_loading_percent alpha temperature_degree_celsius""",
        # The second half serves only the option tdpf, which is refused.
        """name std_type type geo r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km
        endtemp_degree tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m
        air_temperature_degree_celsius reference_temperature_degree_celsius emissivity
        solar_radiation_w_per_sq_m solar_absorptivity r_theta_kelvin_per_mw mc_joule_per_m_k""",
    ),
    "trafo": (
        f"""hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent
        shift_degree parallel df in_service max_loading_percent {_TAPS} tap2_side tap2_neutral
        tap2_min tap2_max tap2_step_percent tap2_step_degree tap2_pos tap2_changer_type
        leakage_resistance_ratio_hv leakage_reactance_ratio_hv""",
        """name std_type vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial vector_group
        oltc power_station_unit xn_ohm pt_percent""",
    ),
    "trafo3w": (
        f"""hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv
        vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent
        pfe_kw i0_percent shift_mv_degree shift_lv_degree tap_at_star_point in_service
        max_loading_percent {_TAPS}""",
        "name std_type vector_group vkr0_x vk0_x",
    ),
    "impedance": (
        "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva in_service",
        "name rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    ),
    "dcline": (
        """from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu min_p_mw max_p_mw
        min_q_from_mvar min_q_to_mvar max_q_from_mvar max_q_to_mvar in_service""",
        "name",
    ),
    "pwl_cost": ("power_type element et points", ""),
    "poly_cost": (
        "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        """cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2 redispatch_up_eur_per_mw
        redispatch_down_eur_per_mw""",
    ),
    "controller": ("object in_service", "order level initial_run recycle"),
}
HARMLESS_TABLES = ("measurement", "group", "bus_dc")
REFUSED_TABLES = (
    "xward", "tcsc", "svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc",
    "load_dc", "source_dc", "asymmetric_load", "asymmetric_sgen",
)  # fmt: skip

# Of a net's stored `user_pf_options`. The harmless ones choose how to solve, and are left out.
USED_OPTIONS = frozenset(
    {
        "trafo_model", "trafo3w_losses", "switch_rx_ratio", "consider_line_temperature", "delta_q",
        "voltage_depend_loads", "enforce_q_lims", "enforce_p_lims", "neglect_open_switch_branches",
        "calculate_voltage_angles",
    }
)  # fmt: skip
_HARMLESS_OPTIONS = frozenset(
    {
        "algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration",
        "tolerance_mva", "numba", "lightsim2grid", "use_umfpack", "permc_spec", "recycle",
        "only_v_results", "v_debug", "check_connectivity", "run_control", "mode", "delta",
        "copy_constraints_to_ppc", "tdpf_delay_s", "tdpf_update_r_theta",
    }
)  # fmt: skip
_REFUSED_OPTIONS = ("distributed_slack", "tdpf")


def is_classed(table: str, column: str) -> bool:
    if table in (*HARMLESS_TABLES, *REFUSED_TABLES):
        return True
    return column in " ".join(_COLUMNS.get(table, ())).split()


@cache
def _unclassed_columns() -> list[tuple[str, str]]:
    """What a later pandapower has added."""
    import pandapower as pp

    tables = pp.create_empty_network().items()
    return [
        (name, column)
        for name, table in tables
        if not name.startswith(("_", "res_"))
        for column in getattr(table, "columns", ())
        if not is_classed(name, column)
    ]


def not_understood(net: Any) -> list[str]:
    """The columns and stored options of `net` that may change its power flow in an unknown way."""
    columns = [
        f"{name}.{column}"
        for name, column in _unclassed_columns()
        if column in net.get(name, ()) and net[name][column].notna().any()
    ]
    known = USED_OPTIONS | _HARMLESS_OPTIONS | set(_REFUSED_OPTIONS)
    stored = dict(net.get("user_pf_options", {}))
    if stored.get("trafo_loading") == "current":
        del stored["trafo_loading"]
    return columns + [f"the option {option}" for option in stored if option not in known]


def running_controllers(net: Any) -> list[str]:
    table = net.controller[net.controller.in_service.astype(bool)]
    return [type(controller).__name__ for controller in table.object]


def check_inventory(net: Any, name: str, controllable: Any) -> None:
    """Refuse what cannot be modelled, and name what is passed over."""
    problems = Problems()
    for kind in (*REFUSED_TABLES, "load", "storage"):
        table = net.get(kind)
        if table is None or not len(table):
            continue
        chosen = table.in_service & (kind in REFUSED_TABLES or controllable(table))
        if chosen.any():
            what = kind if kind in REFUSED_TABLES else f"controllable {kind}"
            problems.add(
                f"{name}: the dispatch cannot model {what} {listing(table.index[chosen])}. Take it "
                "out of service, or replace it with a fixed load or a generator."
            )
    for option in _REFUSED_OPTIONS:
        if net.get("user_pf_options", {}).get(option):
            problems.add(
                f"{name}: its user_pf_options set {option}, which is not modelled. Unset it."
            )
    problems.raise_any()

    if unknown := not_understood(net):
        warn(f"{name}: {listing(unknown)} is not understood, so AC limits on it are only tested.")
    if controllers := running_controllers(net):
        warn(
            f"{name}: its controllers ({listing(dict.fromkeys(controllers))}) are not run. Taps, "
            "loads and generators stay where they are."
        )
    switch = net.switch
    fusing = (switch.et == "b") & switch.closed & ~(switch.z_ohm > 0) & (switch.in_ka > 0)
    if fusing.any():
        warn(
            f"{name}: switch {listing(switch.index[fusing])} joins its buses into one, so its "
            "in_ka is not kept. Give it a small z_ohm."
        )
