"""The accuracy and the FID that Gu et al. print for image translation."""

#: By task and pairs a class, of which `None` stands for the paper's "Full".
FIGURES = {
    ("digits", 1): {
        "bp": (74.51, 98.56),
        "mbp": (76.28, 5.36),
        "msp": (72.36, 3.05),
        "cfm": (68.62, 13.86),
        "sf2m": (65.13, 12.96),
        "ot-cfm": (10.09, 13.27),
        "ot-sf2m": (9.47, 12.83),
    },
    ("animals", 1): {
        "bp": (58.00, 305.43),
        "mbp": (87.60, 17.34),
        "msp": (87.27, 16.62),
        "cfm": (80.27, 23.58),
        "sf2m": (78.33, 23.15),
        "ot-cfm": (31.33, 23.78),
        "ot-sf2m": (28.67, 22.46),
    },
    ("animals", 2): {"mbp": (89.40, 16.69), "msp": (88.44, 16.48)},
    ("animals", 3): {"mbp": (91.33, 15.53), "msp": (89.40, 16.23)},
    ("animals", 4): {"mbp": (92.67, 15.69), "msp": (90.67, 16.15)},
    ("animals", None): {"mbp": (98.13, 14.72), "msp": (96.67, 15.81)},
}

NOT_RUN = {
    "digits": {
        "Cycle-GAN": (22.72, 6.99),
        "TCR": (36.21, 6.90),
        "W2GAN": (34.21, 12.04),
        "KNOT": (9.25, 3.18),
        "EGSDE": (11.78, 34.72),
        "DDIB": (9.15, 9.47),
        "DSBM": (12.34, 6.52),
        "ReFlow": (11.57, 32.68),
    },
    "animals": {
        "Cycle-GAN": (30.27, 78.56),
        "TCR": (32.60, 74.13),
        "W2GAN": (28.40, 121.86),
        "KNOT": (27.33, 118.26),
        "EGSDE": (29.33, 52.11),
        "DDIB": (32.44, 28.45),
        "DSBM": (27.33, 24.53),
        "ReFlow": (29.33, 56.04),
    },
}
