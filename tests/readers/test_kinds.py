"""The known table in many conventions. Each is understood, doubted or refused; none is misread."""

import pytest
from readers.support import assert_known, from_text, written

from klmodels import InputError

PLAIN = "lab,value,uncertainty\n<s>,<x>,<u>"
DOUBLE = "lab,value,uncertainty\n<s>,<x>,<2*u>"


def headed(cell, *titles):
    return [f'lab,value,"{title}"\n<s>,<x>,<{cell}>' for title in titles]


COVERAGE = [
    *headed("2*u", "2s", "2SE", "±2σ", "2 sigma", "err2s", "2se_abs", "U (k = 2)", "U_k2", "2sd"),
    *headed("2*u", "U..k.2.", "error (2 s.e.)", "two-sigma error", r"$2\sigma$", "unc. (2-sigma)"),
    *headed("2*u", "2σ int.", "Expanded uncertainty, k=2, 95%", "2 SD", "uncertainty_2s", "+/- 2s"),
    *headed(
        "2*u", "error (95.45% CL)", "2sig", "2σm", "Uncertainty [2σ]", "U(x), k=2", "2u", "2 x SE"
    ),
    *headed("3*u", "3σ", "err_3sigma", "U (k=3)"),
    *headed(
        "z*u", "error (95% CI)", "± 95% conf.", "err95", "uncertainty (95%)", "95% CI half-width"
    ),
    *headed("1.6448536269*u", "error (90% C.L.)"),
    *headed("0.6744897502*u", "proberr", "probable error", "P.E."),
    *headed("u", "1s", "±", "u_i", "u(x)", "Std. Err.", "std.error", "error (68% CL)", "staterr"),
    *headed("u", "Measurement uncertainty", "Combined standard uncertainty", "Fehler", "u_c"),
    *headed("u*u", "var", "Variance", "u^2", "SE squared", "sampling variance"),
    *headed("1/u/u", "ivar", "inverse variance", "1/σ²"),
    *headed("100*u/x", "% error", "err_pct", "u_rel (%)", "1σ %", "RSD (%)", "rel. unc. / %"),
    *headed("200*u/x", "2σ (%)", "2s%", "U_rel (%, k=2)", "%2SE"),
    *headed("u/x", "relerr", "fractional uncertainty", "u_r"),
    *headed("1e6*u/x", "u_r / 10^-6", "relative uncertainty × 10⁶", "rel. u (ppm)", "10^6 u_r"),
    "spot,Age_Ma,Age_2s_Ma\n<s>,<x>,<2*u>",
    "spot,Age,Age2SE\n<s>,<x>,<2*u>",
    "spot,CO2,CO2_sd\n<s>,<x>,<u>",
    "spot,k2,err_k2\n<s>,<x>,<u>",
    "lab,1S-2S frequency,error\n<s>,<x>,<u>",
    "spot,Age (2σ),error\n<s>,<x>,<2*u>",
    "spot\tAge, 2s\n<s>\t<x> ± <2*u>",
    "spot,Age (Ma) ± 2s\n<s>,<x> ± <2*u>",
    "lab,Result (k=2)\n<s>,<x>(<round(20*u)>)",
    "lab,x ± U (k=2)\n<s>,<x> ± <2*u>",
    "lab,result\n<s>,<x> ± <i*u> (<i>σ)",
    "lab,result\n<s>,<x> ± <i*u> (k=<i>)",
    "lab,result,k\n<s>,<x> ± <i*u>,<i>",
    "lab,value,error,level\n<s>,<x>,<i*u>,<i>σ",
    "lab,value,error,nsigma\n<s>,<x>,<i*u>,<i>",
    "lab,value,error,CL\n<s>,<x>,<z*u>,95",
    "lab,value,error,confidence level (%)\n<s>,<x>,<z*u>,95%",
    "lab,value,error,coverage\n<s>,<x>,<i*u>,<i>",
    "lab,value,error,sigma\n<s>,<x>,<i*u>,<i>",
    "lab,value,error,confidence\n<s>,<x>,<z*u>,0.95",
    "lab,value,error\n<s> (k=<i>),<x>,<i*u>",
    "k,2\n" + DOUBLE,
    "# errors are probable errors; convert to 1 sigma\nvalue,proberr\n<x>,<.67448975*u>",
    "lab,Average,Std Dev,No. of runs\n<s>,<x>,<4*u>,16",
    "study,Mean,SD,Total\n<s>,<x>,<10*u>,100",
    "lab,value,u,k,U\n<s>,<x>,<u>,2,<2*u>",
    "study,estimate,se,k\n<s>,<x>,<u>,<7*i>",
    "lab,value,stat (1σ),syst (2σ)\n<s>,<x>,<.6*u>,<1.6*u>",
    "lab,value,error\n,Ma,2σ\n<s>,<x>,<2*u>",
    ",,2σ\nlab,value,error\n<s>,<x>,<2*u>",
    "# All errors are quoted at the 2-sigma level\n" + DOUBLE,
    "# coverage factor: 2\n" + DOUBLE,
    "Table 3. Ages with 2s uncertainties\n" + DOUBLE,
    DOUBLE + "\nUncertainties are two standard deviations.",
    DOUBLE + '\n"Note: expanded uncertainties, k = 2, about 95% confidence"',
    DOUBLE + "\n# errors: 2SE",
    "lab,value,U\n<s>,<x>,<2*u>\nk=2",
    "lab,value,uncertainty*\n<s>,<x>,<2*u>\n* 2σ",
    "lab value error\n<s> <x> <2*u>\nErrors are 2 sigma",
    "Errors are given at 2 sigma\nlab value error\n<s> <x> <2*u>",
    "# age 2sigma\n<x> <2*u>",
    "Errors are 95% confidence limits\nlab,value,error\n<s>,<x>,<z*u>",
    "lab,value,error\nAa,31.2,0.4\nBb,31.5,1.2*\nCc,30.9,0.8\n* k = 2",
    "lab value error\nAa 31.2 0.4\nBb 31.5 1.2 # 2 sigma\nCc 30.9 0.8",
    '{"coverage_factor": 2, "values": [31.2, 31.5, 30.9], "uncertainties": [0.8, 1.2, 1.6]}',
    "study,n,mean,sd\n<s>,<i*i*4>,<x>,<2*i*u>",
    "study,ctrl_n,ctrl_mean,ctrl_sd\n<s>,16,<x>,<4*u>",
    "study,N,Mean (SD)\n<s>,100,<x> (<10*u>)",
    "study,N,Mean ± SD\n<s>,100,<x> ± <10*u>",
    "study,n,mean,sd,se\n<s>,16,<x>,<4*u>,<u>",
    "study,yi,vi,ni\n<s>,<x>,<u*u>,<10*i>",
    "lab,value,sd\n<s>,<x>,<u>",
]
BOUNDS = [
    "study,est,lower 95% CI,upper 95% CI\n<s>,<x>,<x-z*u>,<x+z*u>",
    "study,MD,lci95,uci95,weight\n<s>,<x>,<x-z*u>,<x+z*u>,<10.5*i>",
    "study,median,2.5%,97.5%\n<s>,<x>,<x-z*u>,<x+z*u>",
    "study,value,q16,q84\n<s>,<x>,<x-u>,<x+u>",
    "study,effect,95% CI\n<s>,<x>,<x-z*u> to <x+z*u>",
    "study,effect,95% CI\n<s>,<x>,<x-z*u>–<x+z*u>",
    'study,effect,CI (95%)\n<s>,<x>,"[<x-z*u>, <x+z*u>]"',
    "study,MD (95% CI)\n<s>,<x> (<x-z*u>-<x+z*u>)",
    "study\tMD [95% CI]\n<s>\t<x> [<x-z*u>; <x+z*u>]",
    "study,effect\n<s>,<x> (95% CI <x-z*u> to <x+z*u>)",
    "Estimates with 95% confidence intervals\nstudy,diff,lower,upper\n<s>,<x>,<x-z*u>,<x+z*u>",
    "study,OR (95% CI)\n<s>,<exp(x)> (<exp(x-z*u)> to <exp(x+z*u)>)",
    "study,HR,lower95,upper95\n<s>,<exp(x)>,<exp(x-z*u)>,<exp(x+z*u)>",
    "study,RR,selogrr\n<s>,<exp(x)>,<u>",
    "study,OR,var(ln OR)\n<s>,<exp(x)>,<u*u>",
    "study,OR,logOR,SE(logOR)\n<s>,<exp(x)>,<x>,<u>",
    "galaxy,D (Mpc),error (dex)\n<s>,<exp(x)>,<u/2.302585093>",
    "author,Value,Lower,Upper\n<s>,<x>,<u-.1>,<u+.1>",
    "# 95% CI\nstudy,estimate,se,ci.lb,ci.ub\n<s>,<x>,<u>,<x-z*u>,<x+z*u>",
]
OWNERS = [
    "run,T,T_err,value,error\n<s>,<20+u>,0.1,<x>,<u>",
    "run,value,error,T,error\n<s>,<x>,<u>,<20+u>,0.1",
    "name,z,H0,dH0\n<s>,<u/7>,<x>,<u>",
    "name,Vmag,e_Vmag\n<s>,<x>,<u>",
    "name,MJD,flux,error\n<s>,<58000.5+i>,<x>,<u>",
    "name,m,m_err\n<s>,<x>,<u>",
    "name,m,err_p,err_m\n<s>,<x>,<u+.1>,<u-.1>",
    "name,H0,H0_err_lo,H0_err_hi\n<s>,<x>,<u-.1>,<u+.1>",
    "name,H0,H0_plus,H0_minus\n<s>,<x>,<u+.1>,<u-.1>",
    "name,H0,+,-\n<s>,<x>,<u+.1>,<u-.1>",
    "name,value,error\n<s>,<x>,+<u+.1>/-<u-.1>",
    "name,pl_mass,pl_masserr1,pl_masserr2\n<s>,<x>,<u+.1>,<.1-u>",
    "name,M,E_M,e_M\n<s>,<x>,<u+.1>,<u-.1>",
    "lab,value,error (stat+syst),stat\n<s>,<x>,<u>,<.6*u>",
    "lab,Max stress,δx\n<s>,<x>,<u>",
    "lab,z,H0,sigma\n<s>,<u/7>,<x>,<u>",
    "studlab,TE,seTE\n<s>,<x>,<u>",
    "lab,x,u,D,U(D)\n<s>,<x>,<u>,<x-31>,<2.1*u>",
    "lab,value,uncertainty,deviation,En\n<s>,<x>,<u>,<x-31>,<u/2>",
    "spot,U (ppm),Th/U,Age,Age 2σ\n<s>,<100.5*i>,<u>,<x>,<2*u>",
    "exp,sigma (pb),stat,syst\n<s>,<x>,<.6*u>,<.8*u>",
    "exp,value,stat,syst,Total\n<s>,<x>,<.6*u>,<.8*u>,<u>",
    "exp,value,stat,syst,error\n<s>,<x>,<.6*u>,<.8*u>,<u>",
    "exp,value,stat,syst,syst_a,syst_b\n<s>,<x>,<.6*u>,<.8*u>,<.48*u>,<.64*u>",
    "exp,value,stat,syst,energy\n<s>,<x>,<.6*u>,<.8*u>,<1.96*i>",
    "exp,value,stat,JES up,JES down\n<s>,<x>,<.6*u>,<.8*u>,<-.8*u>",
    "exp,value,stat +,stat -,norm +,norm -\n<s>,<x>,<.6*u>,<-.6*u>,<-.8*u>,<.8*u>",
    "exp,value,stat +,stat -,sys +,sys -\n<s>,<x>,<.6*u>,<-.6*u>,<80*u/x>%,<-80*u/x>%",
    "#: name: Table 1\nSQRT(S) [GEV],SIG [PB],error +,error -\n<7000+i>,<x>,<u>,<-u>",
    "lab,value,u_A,u_B\n<s>,<x>,<.6*u>,<.8*u>",
    "lab,value,Type A,Type B\n<s>,<x>,<.6*u>,<.8*u>",
    "lab,value,err_minus,err_plus\n<s>,<x>,,<u>",
    "lab,value,error,error type\n<s>,<x>,<u>,SE",
    "lab,value,uncertainty,temperature,weight\n<s>,<x>,<u>,<20+u>,<u/2>",
]
UNITS = [
    "lab,mass (GeV),error (MeV)\n<s>,<x>,<1000*u>",
    "lab,mass [GEV],stat [MEV]\n<s>,<x>,<1000*u>",
    "lab,mass/GeV,unc/MeV\n<s>,<x>,<1000*u>",
    "lab,E_keV,dE_eV\n<s>,<x>,<1000*u>",
    "lab,length_m,err_mm\n<s>,<x>,<1000*u>",
    "lab,halflife_d,unc_h\n<s>,<x>,<24*u>",
    "lab,mass in kg,error in g\n<s>,<x>,<1000*u>",
    "lab,Age (Ma),2σ (ka)\n<s>,<x>,<2000*u>",
    "lab,T (°C),u (mK)\n<s>,<x>,<1000*u>",
    "lab,v (km/s),error (m s-1)\n<s>,<x>,<1000*u>",
    "lab,Pb (ppm),error (ppb)\n<s>,<x>,<1000*u>",
    "lab,Pb (mg/kg),u (µg/kg)\n<s>,<x>,<1000*u>",
    "lab,Pb (ppm),error (%)\n<s>,<x>,<100*u/x>",
    "lab,f (Hz),u (ppm)\n<s>,<x>,<1e6*u/x>",
    "lab,yield_pct,err_pct\n<s>,<x>,<u>",
    "lab,abundance (%),rel. error (%)\n<s>,<x>,<100*u/x>",
    "lab,G (10^-11),u (10^-14)\n<s>,<x>,<1000*u>",
    "lab,tau (10⁻⁸ s),error (ns)\n<s>,<x>,<10*u>",
    "lab,value,error (×10^-3)\n<s>,<x>,<1000*u>",
    "lab,value (1e-6),error\n<s>,<x>,<u>",
    "lab,value (s),variance (ms^2)\n<s>,<x>,<1e6*u*u>",
    "lab,value,unit,error,unit\n<s>,<x>,keV,<1000*u>,eV",
    "lab,value,error,unit\nAa,31.2,0.4,h\nBb,1890,36,m\nCc,111240,2880,s",
    "lab,T,dT,\nAa,31.2,0.4,keV\nBb,31500,600,eV\nCc,0.0309,0.0008,MeV",
    "lab,result\nAa,31.2(4) kBq\nBb,31500(600) Bq\nCc,0.0309 ± 0.0008 MBq",
    "# masses in GeV, errors in MeV\nlab,value,error\n<s>,<x>,<1000*u>",
    "# uncertainty unit: %\nlab,mass (kg),error\n<s>,<x>,<100*u/x>",
    "# Errors ×10^-3\nlab,mass (kg),error\n<s>,<x>,<1000*u>",
    "lab,t [h],error (min)\n<s>,<x>,<60*u>",
    "lab,value,error,exponent\n<s>,<x*10.**(i-1)>,<u*10.**(i-1)>,<-2-i>",
    "lab,value,error,scale\n<s>,<x*10.**(i-1)>,<u*10.**(i-1)>,1e<-2-i>",
    "ref,value,error\n<s>,<x>,(<round(10*u)>)",
    "ref,value\n<s>,<x> {I<round(10*u)>}",
    "ref T1/2\n<s> <x> y <round(10*u)>",
    "# values and errors in keV\n" + PLAIN,
    "lab mass error\n[GeV] [MeV]\n<s> <x> <1000*u>",
    "ref,value\n<s>,<x> <round(10*u)>",
    "ref,half-life\n<s>,<x> d <round(10*u)>",
    "ref,value,unc (last digits)\n<s>,<x>,<round(10*u)>",
    "# uncertainties are in the last digit\nref,E,dE\n<s>,<x>,<round(10*u)>",
]
ROWS = [
    "sample,value,error\n#<i>,<x>,<u>",
    "sample value error\n#<i> <x> <u>",
    "#,value,error\n<i>,<x>,<u>",
    "# 3.5 sigma tension with the beam result\n" + PLAIN,
    "# T = 293 K, k = 1.38e-23\n# Lifetime of the 2s level, with errors\n" + PLAIN,
    "# variables: t I I_err\n<i/7> <x> <u>",
    "# 1sigma: 0.002\n# k = 13 studies\n" + PLAIN,
    "lab,value,error,excluded\n<s>,<x>,<u>,no\nDd,40,1,yes",
    "isotope,value,error\nX-<i>,<x>,<u>",
    "nuclide,lab,value,error\nX-1,<s>,<x>,<u>",
    "lab,value,error\n<s> average,<x>,<u>",
    "lab,value,error\nAa,31.2,0.4\nlab,value,error\nBb,31.5,0.6\nCc,30.9,0.8",
    "J,err[J]\n0.02,0.001\nstep,age,err[age]\n<s>,<x>,<u>",
    "lab,value,error\nAa,31.2a,0.4\nBb,31.5,0.6ᵇ\nCc,30.9 [c],0.8‡",
    "lab,value,error\nAa,31.2,0.4\nBb,31.5¹,1.2\nCc,30.9,0.8\n¹ 2σ",
    "lab,t (a),error\nAa,31.2,0.4\nBb,11505.1293 d,219.14532\nCc,30.9,0.8",
    "lab,value\n<s>,<x>* ± <u>",
]
FORMATS = [
    '"author" "mean" "SE"\n"<i>" "<s>" <x> <u>',
    "value,se\n<s>,<x>,<u>",
    "lab\tvalue\tu\n<3*i>\t<s>\t<x>\t<u>",
    "value se\n<s> <x> <u>",
    '"","yi","sei"\n"<i>",<x>,<u>',
    "<s>,<x>,<u>,<5*i>",
    "<s>,<x>,<u>\n-Dd,40,1",
    "Title=A set\n<s>: <x> <round(10*u)> #a remark\n#Dd: 40.0 1",
    "source,Aa,Bb,Cc\nvalue,31.2,31.5,30.9\n2σ,0.8,1.2,1.6",
    ",Aa,Bb,Cc\nmass,31.2,31.5,30.9\nstat,0.24,0.36,0.48\nsyst,0.32,0.48,0.64",
    "# Results\n\nLab | Value | Error\n-|-|-\n[<s>](a) | **<x>** | <2*u>\n\nErrors are 2σ.",
    "+---+---+\n| value | error |\n+---+---+\n| <x> | <u> |\n+---+---+",
    '{"value": <x>, "error": <u>}',
    r"""\begin{table}\caption{Ages, with $2\sigma$ errors.}
\begin{tabular}{l r@{$\,\pm\,$}l} \toprule Ref & \multicolumn{2}{c}{Age (Ma)} \\ \midrule
\citet{<s>} & <x> & <2*u> \\ % checked
\bottomrule \end{tabular} \end{table}""",
    r"""\begin{tabular}{|l|r@{.}l|c|}\hline Ref & \multicolumn{2}{c|}{Value} & Error \\
<s> & <int(x)> & <round(10*x)%10> & <u> \\[2pt]
\end{tabular}""",
    r"""\begin{tabular}{lrcl} Ref & \multicolumn{3}{c}{Value} \\
<s> & <x> & $\pm$ & <u> \\
\end{tabular}""",
    r"""\begin{deluxetable*}{lcc}
\tablecaption{Distances\label{tab:d}}
\tablehead{\colhead{Ref} & \colhead{$D$} & \colhead{$\sigma_D$\tablenotemark{a}} \\
\colhead{} & \colhead{(kpc)} & \colhead{(pc)}}
\startdata
<s> & <x>\tablenotemark{b} & \phn<2000*u> \\
\enddata
\tablenotetext{a}{Errors are $2\sigma$.}
\tablenotetext{b}{From the paper.}
\end{deluxetable*}""",
    """# %ECSV 1.0
# ---
# datatype:
# - {name: id, datatype: string}
# - name: t
#   unit: h
# - {name: t_err, unit: min, description: 2-sigma error}
# delimiter: ','
id,t,t_err
<s>,<x>,<120*u>""",
    """dependent_variables:
- header: {name: BR, units: '%'}
  values:
  - {value: <x>, errors: [{symerror: <.6*u>, label: stat}, {symerror: <80*u/x>%, label: sys}]}
independent_variables: []""",
    """dependent_variables:
- values:
  - {value: 31.2, errors: [{asymerror: {plus: 0.8, minus: 0.3}}]}
  - {value: 31.5, errors: [{asymerror: {plus: '', minus: -1.2}}]}
  - {value: 30.9, errors: [{symerror: 0.8}]}""",
]


@pytest.mark.parametrize("layout", COVERAGE + BOUNDS + OWNERS + UNITS + ROWS + FORMATS)
def test_understood_without_a_doubt(layout):
    table = from_text(written(layout))
    assert_known(table)
    assert not table.doubts


# A layout, and the flags that must be in the message and must then give the known table.
DOUBTED = [
    ("# Expanded uncertainties\n" + DOUBLE, "--coverage-factor 2"),
    ("# errors were divided by k=2\n" + PLAIN, "--coverage-factor 1"),
    ("# errors are 2σ, except for Bb\n" + DOUBLE, "--coverage-factor 2"),
    ("# errors are 2σ\nlab,value,1σ\n<s>,<x>,<u>", "--coverage-factor 1"),
    ("# errors are 2σ\nlab,value,se\n<s>,<x>,<2*u>", "--coverage-factor 2"),
    ("lab,value,error (FWHM)\n<s>,<x>,<2.355*u>", "--coverage-factor 2.355"),
    ("lab,value,max error\n<s>,<x>,<3*u>", "--coverage-factor 3"),
    ("lab,value,wibbled error\n<s>,<x>,<u>", "--coverage-factor 1"),
    ("lab,value,95% CI\n<s>,<x>,<z*u>", "--uncertainty-column '95% CI'"),
    ("lab,value,error,K\n<s>,<x>,<u>,<290+i>", "--coverage-factor 1"),
    ("lab,value,ci.lb,ci.ub\n<s>,<x>,<x-u>,<x+u>", "--bounds-level 0.6827"),
    ("lab,value,sd,n\n<s>,<x>,<u>,9", "--count-column none"),
    ("lab,n,mean,var\n<s>,9,<x>,<9*u*u>", "--count-column n"),
    ("lab,value,err_ppm\n<s>,<x>,<u>", "--uncertainty-unit same"),
    ("lab,Pb (mg/kg),u (ppm)\n<s>,<x>,<1e6*u/x>", "--uncertainty-unit 'ppm relative'"),
    ("lab,SiO2 (wt%),error (%)\n<s>,<x>,<u>", "--uncertainty-unit same"),
    ("# errors in percent\nlab,value,error\n<s>,<x>,<100*u/x>", "--uncertainty-unit %"),
    ("# relative errors\nlab,value,error\n<s>,<x>,<u/x>", "--uncertainty-unit relative"),
    ("# errors are variances\nlab,value,error\n<s>,<x>,<u*u>", "--variance-column error"),
    ("study,OR,SE\n<s>,<exp(x)>,<u>", "--log"),
    ("study,effect,lower95,upper95\n<s>,<exp(x)>,<exp(x-z*u)>,<exp(x+z*u)>", "--log"),
    ("exp,value,stat,syst,Scale\n<s>,<x>,<.6*u>,<.48*u>,<.64*u>", "--uncertainty-column rest"),
    ("exp,value,error,calibration\n<s>,<x>,<.6*u>,<.8*u>", "--uncertainty-column rest"),
    (
        "exp,value,stat,syst,lumi\n<s>,<x>,<.6*u>,<.8*u>,139",
        "--uncertainty-column stat --uncertainty-column syst",
    ),
    (
        "A,value,u_A,u_B\n<10*i>,<x>,<.6*u>,<.8*u>",
        "--uncertainty-column u_A --uncertainty-column u_B",
    ),
    ("x,flux,error\n<i/3>,<x>,<u>", "--value-column flux"),
    ("lab,value,exp. unc.\n<s>,<x>,<2*u>", "--coverage-factor 2"),
    ("# n = 4\nlab,mean,sd\n<s>,<x>,<2*u>", "--coverage-factor 2"),
    ("lab,mean,error,error type,n\n<s>,<x>,<u>,SD,9", "--coverage-factor 1"),
    ("lab,value,error\n<s>,<x>,<1e6*u>", "--uncertainty-unit 1e-6"),
    ("PT LOW,PT HIGH,SIG,error +,error -\n<i/2>,<i>,<x>,<u>,<-u>", "--quantity-column none"),
    ("lab,sample,value,error\n<s>,S1,<x>,<u>\n<s>,S2,<x+5>,<u>", "--select sample=S1"),
    ("lab,value,error (95%),dof\n<s>,<x>,<2.57*u>,5", "--coverage-factor 2.57"),
    ("lab,value,calibration\n<s>,<x> ± <.6*u>,<.8*u>", "--uncertainty-column rest"),
    ("lab,value,error,method\n<s>,<x>,<u>,beam\nDd,31,1,mean", "--exclude Dd"),
    ("lab,value,stat,Luminosity\n<s>,<x>,<.6*u>,<.8*u>", "--uncertainty-column rest"),
    (
        "lab,JES,value,stat\n<s>,<.8*u>,<x>,<.6*u>",
        "--uncertainty-column JES --uncertainty-column stat",
    ),
    ("# with an additional 2% error\n" + PLAIN, "--uncertainty-column uncertainty"),
    ("value,error\n31.2,0.4\n# below, errors are 2σ\n31.5,0.6\n30.9,0.8", "--coverage-factor 1"),
    ("ref,E,2s\n<s>,<x>,<round(20*u)>", "--notation ensdf"),
    ("spot,Age_2s\n<s>,<x> ± <2*u>", "--coverage-factor 2"),
    ("ref,E,dE\n<s>,<x>,<round(10*u)>", "--notation ensdf"),
    (PLAIN + "\nPDG 2020,31.3,0.2", "--exclude 'PDG 2020'"),
    (PLAIN + "\nOurs,31.24,0.31", "--exclude Ours"),
    (PLAIN + "\n,31.0,0.5", "--exclude 4"),
    (PLAIN + "\nDd,-999,1", "--exclude Dd"),
    (PLAIN + "\nCc,30.9,0.8", "--exclude 'line 5'"),
    ("lab,value,error,note\n<s>,<x>,<u>,\nDd,35,1,upper limit", "--exclude Dd"),
    ("lab,value,error,note\n<s>,<x>,<u>,\nDd,35,1,k=2 was used here", "--exclude Dd"),
    ("lab,kind,value,error\n<s>,data,<x>,<u>\nDd,average,31,0.5", "--exclude Dd"),
    ("lab,value,error,outlier\n<s>,<x>,<u>,0\nDd,35,1,1", "--select outlier=0"),
    ("lab,value,error\nAa,31.2,0.4\n#B2,31.5,0.6\nCc,30.9,0.8", "--comments none"),
    ("lab,sample,value,error\n<s>,low,<x>,<u>\n<s>,high,<x+15>,<u>", "--select sample=low"),
    (PLAIN + "\n\nlab,value,uncertainty\nDd,31,1\nEe,32,1", "--table 1"),
]
REFUSED = [
    ("lab,sample,value,error\n<s>,low,<x>,<u>\n<s>,high,<9*x>,<u>", "--select sample=low"),
    ("lab,value,U95\n<s>,<x>,<2*u>", "--coverage-factor 2"),
    ("lab,value,Expanded uncertainty\n<s>,<x>,<2*u>", "--coverage-factor 2"),
    ("lab,value,sigma2\n<s>,<x>,<u*u>", "--variance-column sigma2"),
    ("lab,value,spread\n<s>,<x>,<u*u>", "--variance-column spread"),
    ("lab,value,error × 10^3\n<s>,<x>,<1000*u>", "--uncertainty-unit 1e-3"),
    ("lab,value\n<s>,<x> (<x-u>; <x+u>)", "--bounds-level 0.68"),
    (
        "lab,value,err_lo,err_hi\n<s>,<x>,<x-u>,<x+u>",
        "--lower-column err_lo --upper-column err_hi --bounds-level 0.68",
    ),
    ("exp,value,syst,Fit\n<s>,<x>,<.6*u>,<.8*u>", "--uncertainty-column rest"),
    ("exp,value,stat,Total\n<s>,<x>,<.6*u>,<u>", "--uncertainty-column Total"),
    ("spot,age,2σ int,2σ ext\n<s>,<x>,<2*u>,<3*u>", "--uncertainty-column '2σ int'"),
    ("run,a,error,b,error\n<s>,<9*x>,1,<x>,<u>", "--value-column b"),
    (
        "run,n.e,mean.e,sd.e,n.c,mean.c,sd.c\n<s>,50,<x+9>,<5*u>,50,9,<5*u>",
        "--effect md --treated mean.e,sd.e,n.e --control mean.c,sd.c,n.c",
    ),
    ("study,y1,y2,se1,se2\n<s>,<9*x>,<x>,1,<u>", "--value-column y2"),
    ("lab,value,RSD\n<s>,<x>,<100*u/x>", "--uncertainty-unit %"),
    (PLAIN + "\nDd,5 kg,1\nMean,31,1", "--exclude Mean --exclude Dd"),
    ("lab,value,stat,energy scale\n<s>,<x>,<.6*u>,<.8*u>", "--uncertainty-column rest"),
    ("lab,value,StatData,StatSim,PU\n<s>,<x>,<.36*u>,<.48*u>,<.8*u>", "--uncertainty-column rest"),
    (PLAIN + "\nSmith and Jones;35.1;0.2", "--skip-missing"),
    ("<58000.5+i> <x> <u>", "--value-column 2"),
    (PLAIN + "\nDd,,", "--skip-missing"),
    (PLAIN + "\nDd,31,n/a", "--skip-missing"),
    ("lab,value\n<s>,<x> ± <u>\nDd,31", "--skip-missing"),
    *[
        (
            PLAIN + f"\n{label},31,0.5",
            f"--exclude '{label}'" if " " in label else f"--exclude {label}",
        )
        for label in ("Reference value", "x_ref", "RE Model", "Consensus", "Wtd. mean", "Overall")
    ],
    ("lab,value,error\nAa,31.2,0.4\nMean,31.5,0.6\nCc,30.9,0.8", "--keep Mean"),
    ("analyte,lab,value,error\nPb,<s>,<x>,<u>\nCd,<s>,<x+1>,<u>", "--select analyte=Pb"),
    ("isotope,value,error\nPb,31.2,0.4\n,31.5,0.6\n,30.9,0.8\nCd,5,1\n,6,1", "--select isotope=Pb"),
    ("First\nlab,value,uncertainty\nP,5,1\nQ,6,1\n\nSecond\n" + PLAIN, "--table 2"),
    (PLAIN + "\n\nlab,Aa,Bb\nAa,1,0.5\nBb,0.5,1", "--table 1"),
    ("Title=One\n<s>: <x> <round(10*u)>\n*new\n5.0 1\n5.1 2", "--select quantity=One"),
    ("run,Aa,Bb,Cc\nm,31.2,31.5,30.9\nu,0.4,0.6,0.8", "--transpose"),
]


def assert_settled(text, flags, message):
    for word in flags.split():
        assert word in message or not word.startswith("--")
    table = from_text(text, flags)
    assert_known(table)
    assert not table.doubts


@pytest.mark.parametrize(("layout", "flags"), DOUBTED)
def test_a_doubt_names_the_flag_that_settles_it(layout, flags):
    text = written(layout)
    assert_settled(text, flags, " ".join(map(str, from_text(text).doubts)))


@pytest.mark.parametrize(("layout", "flags"), REFUSED)
def test_a_refusal_names_the_flag_that_settles_it(layout, flags):
    text = written(layout)
    with pytest.raises(InputError) as refusal:
        from_text(text)
    assert_settled(text, flags, str(refusal.value))
