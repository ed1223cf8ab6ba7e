"""The one vocabulary: the words of headers and cells that the reader knows."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


MISSING = _words(
    "- -- --- – — ... … . ? na n/a n.a. nan none null #n/a <na> nd n.d. nr $-$ $...$ missing \\n"
) | {""}
NO_GROUP = _words("- -- – — na n/a nan none null #n/a") | {""}
INFINITE = _words(r"inf infinity infinite ∞ $\infty$")
YES = _words("true yes y t 1 1.0 x")
NO = _words("false no n f 0 0.0")

# Whole headers, in lower case and without punctuation. Within a role, earlier ones are preferred.
NAMES = {
    "value": "value values measuredvalue measuredvalues centralvalue yi result results estimate "
    "mean measurement measurements measured val central effect effectsize reportedvalue xi "
    "wert messwert ergebnis valeur valor valore resultado x y",
    "label": "label labels name lab laboratory labname study experiment author authors institute "
    "participant collaboration firstauthor studlab labcode nmi id source reference ref slab",
    "group": "group groups method technique type category class",
    "dof": "dof df degreesoffreedom ndf nu ν nueff νeff dofeff effectivedegreesoffreedom",
    "year": "year years yr date",
    "quantity": "quantity pdgid observable measurand",
    "factor": "k coveragefactor coveragefactork kfactor kvalue ki nsigma nsig sigmalevel nsigmas "
    "k95 kp covfactor covfact divisor erweiterungsfaktor facteurdélargissement factordecobertura",
    "level": "cl confidencelevel conflevel coverageprobability cilevel",
    "included": "included include use used",
    "excluded": "excluded exclude omit omitted rejected reject",
    "power": "exponent poweroften powerof10 exp10 multiplier",
    "unit": "unit units einheit",
    "count": "n samplesize ni nobs nrep nreps nmeas nsamples replicates nreplicates "
    "numberofmeasurements numberofreplicates numberofobservations noofreplicates",
    "index": "index idx no nr num number row i run unnamed",
    "truth": "truth",
    "truth uncertainty": "truthuncertainty",
    "epoch": "epoch mjd jd hjd bjd decimalyear",
}
ROLES = {name: role for role, names in NAMES.items() for name in names.split()}
# Headers that name a value only for want of a better one.
AXES = _words("x y")
VALUE_WORDS = _words("value val result estimate est effect mean avg average central measured")
MEANS = _words("mean average avg xbar")
# Words that make a column of whole numbers, beside a mean and a deviation, the sample size.
COUNTS = _words(
    "n no number num count size total participants patients subjects runs replicates repeats "
    "observations measurements samples determinations"
)
# What the columns of one sample, or one arm of a trial, are called beside its tag.
ARM_WORDS = {
    "count": ("n", "total", "size", "samplesize", "num", "patients", "participants"),
    "mean": ("mean", "m", "xbar", "avg", "average", "y", "mittelwert", "mw", "media", "moyenne"),
    "spread": ("sd", "s", "std", "stdev", "var", "de"),
    "events": (
        *("events", "event", "cases", "deaths", "responders", "resp", "successes", "pos"),
        *("e", "ev", "r", "d", "x"),
    ),
    "non-events": (
        "nonevents",
        "noevents",
        "nonresponders",
        "survivors",
        "failures",
        "fail",
        "neg",
    ),
}
METAFOR_EVENTS = {"ai": "events1i", "bi": "nonevents1i", "ci": "events2i", "di": "nonevents2i"}
METAFOR_EVENTS |= {name[0]: meant for name, meant in METAFOR_EVENTS.items()}
CONTROLS = _words(
    "c ctrl ctl con cont control p placebo plac comparison comparator sham saline vehicle "
    "untreated usual kontrolle témoin"
)
# Effect measures, by their names in lower case and without punctuation.
_MEASURES = {
    "OR": "or oddsratio petoor petooddsratio aor",
    "RR": "rr riskratio relativerisk",
    "HR": "hr hazardratio",
    "IRR": "irr rateratio incidencerateratio",
    "ROM": "rom ratioofmeans responseratio",
    "MD": "md wmd meandifference weightedmeandifference",
    "RD": "rd riskdifference",
    "SMD": "smd hedgesg cohensd cohend stdmeandifference standardisedmeandifference "
    "standardizedmeandifference",
    "ZCOR": "zcor fisherz fishersz",
}
RATIO_MEASURES = _words("OR RR HR IRR ROM")
MEASURES = {name: measure for measure, names in _MEASURES.items() for name in names.split()}
MEASURES |= {
    log + name: f"log {measure}"
    for name, measure in MEASURES.items()
    for log in ("log", "ln")
    if measure in RATIO_MEASURES
}
# Those that are surely pure numbers. A bare HR may be a heart rate, and an RR its interval.
PURE_MEASURES = {"smd"} | {x for x in MEASURES if len(x) > 3 and MEASURES[x] not in ("MD", "RD")}
RATIOS = _words("or rr hr irr oddsratio riskratio hazardratio relativerisk rateratio rom")
# Headers of a column that may tell several quantities apart, or may be a mere label.
SUBJECTS = _words(
    "nuclide radionuclide radioisotope isotope nucleus analyte element compound congener "
    "parameter param property outcome endpoint variable transition constant measurand quantity"
)

SPREADS = _words("sd sdi std stdev stddev sdev rsd cv standardabweichung")
STANDARD_ERRORS = _words(
    "se sei sem ste stderr stderror sdom uc ui esd standardunsicherheit standardfehler"
)
VARIANCES = _words("vi var variance")
INVERSE_VARIANCES = _words("ivar invvar inversevariance")
TOTALS = _words("total tot combined comb overall uc")
ERRORS = (
    SPREADS
    | STANDARD_ERRORS
    | _words(
        "unc uncs uncer uncert uncertainty uncertainties err errs error errors sigma σ dev "
        "er deviation u ux ur dx dy δx δy plusminus unsicherheit messunsicherheit fehler "
        "incertitude erreur incertidumbre incertezza incerteza errore"
    )
)
# Before or after another column's name, these make its error: dH0, e_Vmag, H0_sig.
WEAK_ERRORS = _words("d e s δ delta sig pm v")
COMPONENTS = {
    **dict.fromkeys(_words("stat stats statistical"), "stat"),
    **dict.fromkeys(_words("sys syst systematic systematics"), "syst"),
    **dict.fromkeys(_words("theory theo"), "theo"),
    "lumi": "lumi",
}
# Other fields' names for the statistical and the systematic part.
PARTS = {"typea": "stat", "ua": "stat", "random": "stat", "typeb": "syst", "ub": "syst"}
SIDES = {
    **dict.fromkeys(_words("plus p pos up upp upper hi high"), "plus"),
    **dict.fromkeys(_words("minus m n neg down dn lo low lower"), "minus"),
}
SIGNS = _words("plus minus up down")
ENDS = {
    **dict.fromkeys(_words("upper upp high hi max ub ucl uci ul upr"), "plus"),
    **dict.fromkeys(_words("lower low lo min lb lcl lci ll lwr"), "minus"),
}
# Words of nothing but errors, whereas a cross section may be "sigma" and a voltage "U".
FIRM_ERRORS = (
    ERRORS - _words("sigma σ dev deviation cv u") | VARIANCES | TOTALS | {*COMPONENTS, *ENDS}
)
LETTERED_ENDS = (("l", "u"), ("l", "h"), ("start", "end"), ("left", "right"), ("from", "to"))
INTERVALS = _words("ci cri conf confidence credible interval hpd hdi lcl ucl lci uci")
BOUNDS = INTERVALS | _words("bound bounds limit limits lb ub")
LOGARITHMS = {"ln": "ln", "log": "ln", "log10": "log10", "lg": "log10"}
RELATIVE = _words("rel relative fractional frac ur rsd cv")
ABSOLUTE = _words("abs absolute")
SQUARES = _words("squared sq sqr")
LAST_DIGITS = _words("digit digits ensdf")
# Words of an error's header that leave its meaning as it is.
HARMLESS = _words(
    "standard of the in on at for and to as value values val x y i c xi measurement measured meas "
    "result reported quoted estimated estimate est experimental exp published analytical bar bars "
    "final lab obs observed mean effect size last level scale sym symmetric assigned stated its "
    "sampling associated expanded about approx half width halfwidth margin mu robust"
)
# Further words that may stand beside "errors" in a sentence without narrowing them down.
NEUTRAL = _words(
    "all each every both a an are is have has their these this our give gives show shows represent "
    "represents denote denotes given listed tabulated individual participant data note nb table "
    "probable column percent analyses analysis sigma row"
)
EXPANDED = _words("expanded extended erw erweiterte élargie expandida")
# Words that make an error something else than a standard deviation.
OTHER_WIDTHS = _words(
    "max maximum maximal tolerance range rectangular uniform triangular fwhm mad iqr half "
    "halfwidth width margin worst doubled double twice inverse weight reciprocal"
)
# Two errors with these words are two estimates of one uncertainty, not two parts of it.
RESTATEMENTS = _words(
    "int internal ext external prop propagated full scaled inflated adjusted raw old new with "
    "without incl including"
)
# Words of an unused column that hint at a source of error.
SOURCES = _words(
    "scale calib calibration model modelling modeling background bkg norm normalisation "
    "normalization drift repeatability reproducibility random corr correlated uncorr uncorrelated "
    "typea typeb instrumental external precision accuracy tolerance common additional extra "
    "extrapolation bias homogeneity stability"
)
TESTS = _words("tstat tstatistic tvalue tval zvalue zval zscore pvalue pval")
# Words of a column that is computed from a fit, or identifies a paper.
DERIVED = TESTS | _words(
    "weight weights wt w wi pull residual score en chi χ chisq mswd prob probability rho ρ page "
    "volume arxiv doi"
)
# Words that make a header such as "Tension (σ)" or "Error correlation" a statistic, and no error.
STATISTICS = _words("tension significance pull discrepancy correlation explained")
# Words of a column of numbers that is seldom a source of error.
COVARIATES = _words(
    "temperature temp pressure humidity energy sqrt sqrts luminosity redshift "
    "age dose year month day count events cases lat latitude lon longitude "
    "ra dec depth duration time"
)
# Words of a quantity that is often the subject of a table.
MEASURANDS = VALUE_WORDS | _words(
    "age date mass life lifetime halflife section xsec activity difference beta md smd frequency "
    "concentration distance width intensity deviation ratio fraction"
)
# Words of a column that may leave rows out, and of one that may say how wide the errors are.
VERDICTS = _words(
    "outlier limit ul superseded withdrawn valid kcrv accepted include included used use exclude "
    "excluded rejected censored discordant concordant omit reject bad retracted"
)
WIDTHS = _words(
    "k factor faktor multiplier t student coverage eff confidence level distribution pdf "
    "dispersion spread variability expanded type kind format"
)
WEIGHTS = _words("weight weights wt w wi")

# What the labels and notes of rows call a summary, or a result that is set aside.
COMPUTED = _words("theory theoretical prediction calculated evaluation reference")
_AFTER = r"(?:\W+(?:values?|results?|estimate|effects?|model|age|all|n\W*\d+|\(.*\)|of .*))*\W*"
SUMMARY = re.compile(
    r"\W*(?:(?:grand |sub-?)?total|sum|combined|(?:[\w.-]+[ _]){0,2}(?:mean|average|avg)|"
    r"kcrv|[sc]?crv|x_?ref|(?:consensus|assigned|certified|reference|ref\.?|recommended|adopted|"
    r"evaluated|true|target)[ _]value|consensus|overall|pooled|summary|"
    r"(?:random|fixed|common)[ -]effects?|[rf]e model|w(?:td|t|eighted)?[._ ]?(?:mean|avg|av)|"
    r"st(?:an)?d(?:ard)?\.? ?dev(?:iation)?|mswd|(?:reduced )?(?:chi|χ)\W?(?:2|²|squared?)"
    r"(?:/\w+)?|"
    rf"birge ratio|mittelwert|moyenne){_AFTER}",
    re.I,
)
# As a row's name these are summaries, but in a note they may be its status.
ADOPTED = re.compile(
    r"\W*(?:(?:weighted )?median|combination|recommended|adopted|evaluated|certified|assigned|"
    rf"[lu]wm|best (?:value|estimate)|all (?:labs|laboratories|studies|data)){_AFTER}",
    re.I,
)
MAYBE_SUMMARY = re.compile(
    r"\b(?:kcrv|consensus|average[ds]?|mean|median|combin(?:ed|ation)|recommended|adopted|evaluat"
    r"(?:ed|ion)|pooled|overall|certified|assigned|pdg|codata|hflav|ensdf|ddep|lwm|uwm|"
    r"prediction|global fit|comb|avg?|ave|aver|wtd|weighted|plateau|isochron|integrated age|"
    r"total (?:gas|fusion)|(?:concordia|central|preferred) age|best (?:estimate|value|fit)|"
    r"meta-?analysis|nubase|ame ?\d+|accepted|expected|nominal|gesamt|promedio|"
    r"subtotal|unweighted|ivw)\b|\w value$|"
    r"^(?:ref(?:erence)?\.?|all(?: \w+)?|fit|theory|sm|blue|w\.?[ma]\.?|rv|result|final|"
    r"standard model|literature(?: value)?|[rf]e|dl|reml|nrm|evm|min(?:imum)?|max(?:imum)?|world|"
    r"(?:tau|τ)2|(?:tau|τ|i)(?:\^2|²)|tau|τ|count|s\.?[de]\.?|sem|rsd|variance|integrated|p.value)$",
    re.I,
)
OWN_PARTS = re.compile(
    r"(?i) of \w+ (?:runs|readings|repl|repeats|determ|aliquots|samples|detectors|sources|"
    r"targets|grains|crystals|spots|steps|scans|series|days|nights|bottles|ampoules)"
)
CORRELATION = re.compile(r"(?:rho|ρ|corr(?:el(?:ations?)?)?|cov(?:ariance)?)(?![a-z])", re.I)
SET_ASIDE = re.compile(
    r"\b(?:(?:upper|lower) (?:limit|bound)|superseded|withdrawn|retracted|excluded|rejected|"
    r"omitted|discarded|(?<!no )(?<!not an )outlier|do not use|"
    r"duplicate)\b|^\W*(?:not (?:used|included)|(?:ignored?|exclude|omit|reject|skip)$)|"
    r"^[<>≤≥]$|^~~.*~~$|"
    r"\bnot (?:use|used|included) .{0,30}\b(?:mean|averag|kcrv|reference value|consensus|fit)",
    re.I,
)
APPEARANCE = re.compile(
    r"(?i)\b(?:italic|bold|red\b|gr[ae]y\b|colou?r|shaded|highlight|underlin|parenthes|bracket)"
)

_QUALIFIER = "stat|syst?|tot(?:al)?|rel|abs|std|standard|pos|neg|up|low?|hi|[xy]|exp"
_CORE = "err(?:or)?|unc(?:ert(?:ainty)?)?|sigma|dev(?:iation)?"
_GLUED = (
    re.compile(
        rf"({_QUALIFIER})?({_CORE})({_QUALIFIER}|plus|minus|upper|lower|down|dn|high|[pmn])?"
    ),
    re.compile(r"(u)(stat|syst?|tot|rel|exp)|(stat|syst?)(up|down|dn|lo|hi|plus|minus)"),
    re.compile(r"([desu])(plus|minus)"),
    re.compile(rf"(se|sd|var|err)?(ln|log)({'|'.join(sorted(RATIOS))})?"),
    re.compile(r"(ci)(lower|upper|low|high|lo|hi|lb|ub)|(lower|upper)(ci|bound|limit)"),
)


def unglued(word: str) -> list[str]:
    """The words that were run together in one."""
    for pattern in _GLUED:
        if match := pattern.fullmatch(word):
            return [part for part in match.groups() if part]
    return [word]
