"""The works that a report may cite. It lists those that its text names."""

import re

_SOURCES = {
    "Deville and Tillé, 2005": "Deville, J.-C. and Tillé, Y. (2005). Variance approximation under "
    "balanced sampling. Journal of Statistical Planning and Inference 128, 569–591.",
    "Grafström, 2012": "Grafström, A. (2012). Spatially correlated Poisson sampling. Journal of "
    "Statistical Planning and Inference 142, 139–147.",
    "Grafström, Lundström and Schelin, 2012": "Grafström, A., Lundström, N. L. P. and Schelin, L. "
    "(2012). Spatially balanced sampling through the pivotal method. Biometrics 68, 514–520.",
    "Grafström and Schelin, 2014": "Grafström, A. and Schelin, L. (2014). How to select "
    "representative samples. Scandinavian Journal of Statistics 41, 277–290.",
    "Grafström and Tillé, 2013": "Grafström, A. and Tillé, Y. (2013). Doubly balanced spatial "
    "sampling with spreading and restitution of auxiliary totals. Environmetrics 24, 120–131.",
    "Hájek, 1964": "Hájek, J. (1964). Asymptotic theory of rejective sampling with varying "
    "probabilities from a finite population. Annals of Mathematical Statistics 35, 1491–1523.",
    "Horvitz and Thompson, 1952": "Horvitz, D. G. and Thompson, D. J. (1952). A generalization of "
    "sampling without replacement from a finite universe. Journal of the American Statistical "
    "Association 47, 663–685.",
    "Jauslin and Tillé, 2020": "Jauslin, R. and Tillé, Y. (2020). Spatial spread sampling using "
    "weakly associated vectors.",
    "Masuyama, 1953": "Masuyama, M. (1953). A rapid method of estimating basal area in timber "
    "survey: an application of integral geometry to areal sampling problems. Sankhyā 12, 291–302.",
    "Panahbehagh, Mohebbi and HosseiniNasab, 2025": "Panahbehagh, B., Mohebbi, M. and "
    "HosseiniNasab, A. M. (2025). Intelligent n-means spatial sampling. arXiv:2510.24183.",
    "Prentius and Grafström, 2024": "Prentius, W. and Grafström, A. (2024). How to find the best "
    "sampling design: a new measure of spatial balance. Environmetrics 35, e2878.",
    "Robertson, McDonald, Price and Brown, 2018": "Robertson, McDonald, Price and Brown (2018). "
    "Halton iterative partitioning.",
    "Robertson, Price and Reale, 2024": "Robertson, B., Price, C. and Reale, M. (2024). "
    "Well-spread samples with dynamic sample sizes. Biometrics 80, ujae026.",
    "Särndal, Swensson and Wretman, 1992": "Särndal, C.-E., Swensson, B. and Wretman, J. (1992). "
    "Model Assisted Survey Sampling, section 4.3. Springer.",
    "Stevens and Olsen, 2003": "Stevens, D. L. and Olsen, A. R. (2003). Variance estimation for "
    "spatially balanced samples of environmental resources. Environmetrics 14, 593–610.",
    "Stevens and Olsen, 2004": "Stevens, D. L. and Olsen, A. R. (2004). Spatially balanced "
    "sampling of natural resources. Journal of the American Statistical Association 99, 262–278.",
    "Tillé, Dickson, Espa and Giuliani, 2018": "Tillé, Y., Dickson, M. M., Espa, G. and Giuliani, "
    "D. (2018). Measuring the spatial balance of a sample: a new measure based on Moran's I "
    "index. Spatial Statistics 23, 182–192.",
}


def cited_in(text: str) -> list[str]:
    """The full reference for each '(Authors, year)' or 'Authors (year)' in the text."""
    text = re.sub(r"(?:'s)? \((\d{4})\)", r", \1)", text)
    return [reference for name, reference in _SOURCES.items() if f"{name})" in text]
