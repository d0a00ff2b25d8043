"""PSNRs in dB at sigma 10, 15, 20 and 25, as printed by Pizurica and Philips, for the images that Set12 holds.

BERNOULLI_LAPLACE is Table 1 of "On least squares estimators under Bernoulli-Laplacian mixture priors". PROBSHRINK is
Table I of "Adaptive probabilistic wavelet shrinkage for image denoising" (2004). Both use five levels of sym8.
"""

SIGMAS = 10, 15, 20, 25
BERNOULLI_LAPLACE = {
    ("bernoulli-gauss", "Boat"): (31.01, 29.04, 27.66, 26.68),
    ("bernoulli-gauss", "Lena"): (32.84, 30.97, 29.66, 28.74),
    ("bernoulli-laplace", "Boat"): (32.23, 30.14, 28.7, 27.7),
    ("bernoulli-laplace", "Lena"): (33.62, 31.65, 30.39, 29.41),
    ("laplace-map", "Boat"): (32.0, 29.92, 28.42, 27.37),
    ("laplace-map", "Lena"): (33.43, 31.47, 30.18, 29.23),
    ("probshrink-laplace", "Boat"): (32.13, 30.05, 28.63, 27.63),
    ("probshrink-laplace", "Lena"): (33.69, 31.7, 30.39, 29.41),
}
PROBSHRINK = {
    ("bayes-shrink", "Barbara"): (31.24, 28.86, 27.32, 26.2),
    ("bayes-shrink", "Boat"): (32.01, 29.98, 28.55, 27.54),
    ("bayes-shrink", "Couple"): (31.7, 29.46, 28.08, 27.09),
    ("bayes-shrink", "Lena"): (33.47, 31.53, 30.26, 29.3),
    ("laplace-map", "Barbara"): (31.33, 28.96, 27.36, 26.08),
    ("laplace-map", "Boat"): (32.0, 29.92, 28.42, 27.37),
    ("laplace-map", "Couple"): (31.65, 29.26, 27.89, 26.95),
    ("laplace-map", "Lena"): (33.43, 31.47, 30.18, 29.23),
    ("laplace-mmse", "Barbara"): (31.35, 28.93, 27.34, 26.18),
    ("laplace-mmse", "Boat"): (32.23, 30.14, 28.7, 27.7),
    ("laplace-mmse", "Couple"): (31.81, 29.61, 28.29, 27.32),
    ("laplace-mmse", "Lena"): (33.62, 31.65, 30.36, 29.4),
    ("probshrink", "Barbara"): (31.62, 29.17, 27.54, 26.32),
    ("probshrink", "Boat"): (32.23, 30.13, 28.7, 27.69),
    ("probshrink", "Couple"): (31.82, 29.6, 28.24, 27.24),
    ("probshrink", "Lena"): (33.8, 31.82, 30.49, 29.51),
    ("probshrink-laplace", "Barbara"): (31.52, 29.05, 27.41, 26.21),
    ("probshrink-laplace", "Boat"): (32.13, 30.05, 28.63, 27.63),
    ("probshrink-laplace", "Couple"): (31.73, 29.53, 28.2, 27.18),
    ("probshrink-laplace", "Lena"): (33.69, 31.7, 30.39, 29.41),
}
