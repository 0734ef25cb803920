"""FARs, p_astro and sensitive volumes, from statistics that are computed elsewhere."""
