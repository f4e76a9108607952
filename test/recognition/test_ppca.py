import numpy as np
import scipy.special
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from sparse_tracking.tracking.recognition.ppca import fit_mixture, log_joint


def covariance(mixture, component):
    axes, noise = mixture.axes[component], mixture.noise[component]
    return (axes.T * (mixture.variances[component] - noise)) @ axes + noise * np.eye(axes.shape[1])


@given(
    seed=st.integers(0, 1000),
    count=st.integers(1, 60),
    components=st.integers(1, 4),
    dimensions=st.integers(1, 9),
    least_noise=st.sampled_from([1e-4, 0.1, 3.0]),
)
def test_the_likelihood_never_falls(seed, count, components, dimensions, least_noise):
    random = np.random.default_rng(seed)
    points = random.normal(size=(count, 7)) * random.uniform(0.1, 2, 7)
    points += random.normal(size=(3, 7))[random.integers(0, 3, count)]
    _, likelihoods = fit_mixture(points, components, dimensions, least_noise)
    assert np.isfinite(likelihoods).all()
    assert np.diff(likelihoods).min() > -1e-7


def test_one_component_is_the_closed_form():
    """Tipping and Bishop's maximum: `W = U (L - noise)^(1/2)`, noise the mean of the rest."""
    random = np.random.default_rng(0)
    points = random.normal(size=(200, 3)) @ random.normal(size=(3, 9)) + random.normal(
        2, 0.3, (200, 9)
    )
    _, singular, rows = np.linalg.svd(points - points.mean(axis=0))
    values = singular**2 / len(points)
    noise = values[3:].mean()
    loadings = rows[:3].T * np.sqrt(values[:3] - noise)
    expected = loadings @ loadings.T + noise * np.eye(9)

    mixture, likelihoods = fit_mixture(points, 1, 3, 1e-12)

    np.testing.assert_allclose(covariance(mixture, 0), expected, atol=1e-10)
    densities = scipy.stats.multivariate_normal(points.mean(axis=0), expected).logpdf(points)
    np.testing.assert_allclose(log_joint(mixture, points)[0], densities)
    np.testing.assert_allclose(likelihoods[-1], densities.mean())


def test_em_finds_two_unequal_clusters_from_equal_slices():
    random = np.random.default_rng(0)
    points = random.normal(size=(400, 5)) * (2, 1, 0.2, 0.2, 0.2)
    points[:100] = points[:100, ::-1] + 5

    mixture, likelihoods = fit_mixture(points, 2, 2, 1e-6)

    np.testing.assert_allclose(sorted(mixture.proportions), (0.25, 0.75), atol=0.01)
    np.testing.assert_allclose(mixture.noise, 0.04, rtol=0.2)
    assert likelihoods[-1] > likelihoods[0] + 0.5
    densities = sum(
        share
        * scipy.stats.multivariate_normal(mixture.means[i], covariance(mixture, i)).pdf(points)
        for i, share in enumerate(mixture.proportions)
    )
    found = scipy.special.logsumexp(log_joint(mixture, points), axis=0)
    np.testing.assert_allclose(found, np.log(densities))
