"""Knows apenmon's own outputs by their content, including those of earlier versions.

A table is known by its whole header, a page or a picture by a mark. Whatever has been
saved again by another program is the user's: a spreadsheet, for one, changes the line ends.
"""

import os
import re
import zlib
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

_BYTES_READ = 2**15
"""From each end of a file."""
_PNG, _PNG_HEADER_BYTES = b"\x89PNG\r\n\x1a\n", 33
_PNG_MARK = b"tEXtSoftware\0apenmon"
_SVG_MARK = b"\n<!-- Made by apenmon -->\n"

_READINGS = (
    "apen,r,apen_fixed,trend,sef95,median_hz,bsr,heart_rate,et,ce,depth_index,apen_fast,emg_uv,"
    "missing_percent,propofol_ce,remifentanil_ce,mac"
)
_RECORDED = (
    "bis,psi,qcon,se,re,narcotrend,csi,wavcns,sqi,sr,hr,sbp,map,dbp,nibp_sbp,nibp_map,nibp_dbp,"
    "spo2,etco2"
)
_OTHER_INDICATORS = "beats,sdnn_ms,rmssd_ms,BIS,PSI,qCON,SE,RE,Narcotrend,CSI,WAVcns"
_HEADERS = {
    "readings": "time_s,channel,quality,{readings},clock,drug_model(,agent)?{measures}(,code)?"
    "(,file)?",
    "profile": "time_s,channel,quality,m,rule,r,apen,shortfall(,code)?",
    "beats": "time_s,rr_ms,label(,nn_ms)?(,code)?",
    "events": "time_s,clock,kind,text,name,value,unit,end_s(,key,state,made)?",
    "ranges": "range,channel,start_s,end_s,length_s,usable_percent,indicator,n,median,q1,q3,"
    "note(,from_baseline)?(,code)?",
    # A study's
    "checks": "code,complete,missing,length_s,usable_percent,review,signed_off_by,left_out,"
    "amendment,simulated,file",
    "cases": "case,simulated,kind,channel,agent,start_s,end_s,epochs,left_out_percent,coarse,"
    "clipped,artefact,ectopic,flat,gap,trend_shown_percent,median_r,error"
    "(,age,weight,height,sex,outside_range_s,by_hand_s,no_reading_s,poor_quality_s,usable_s)?",
    "ranking": "indicator,against,expected,simulated,patients,pk_mean,pk_sd,pk_se,pk_low,pk_high",
    "pk": "case,simulated,indicator,against,expected,pk,se,points,ke0,reason,pk_low,pk_high",
    "wilcoxon": "first,second,against,simulated,patients,pk_difference,p,p_holm,"
    "pk_difference_low,pk_difference_high",
    "fits": "case,simulated,indicator,agent,ke0,c50,gamma,e0,e0_source,r2,points,reason,unit,"
    "model,floor,ke0_low,ke0_high,c50_low,c50_high,gamma_low,gamma_high,e0_low,e0_high,floor_low,"
    "floor_high,warning(,c50_extrapolated)?",
    "population": "indicator,agent,simulated,patients,ke0,c50,gamma,e0,floor,ke0_low,ke0_high,"
    "c50_low,c50_high,gamma_low,gamma_high,e0_low,e0_high,floor_low,floor_high,warning,omega_ke0,"
    "omega_ke0_low,omega_ke0_high,omega_c50,omega_c50_low,omega_c50_high,omega_gamma,"
    "omega_gamma_low,omega_gamma_high,omega_e0,omega_e0_low,omega_e0_high,omega_floor,"
    "omega_floor_low,omega_floor_high,sigma,sigma_low,sigma_high,e0_source,reason,unit,model"
    "(,c50_extrapolated)?",
    "pooled": "indicator,agent,simulated,patients,ke0,c50,gamma,e0,e0_source,r2,identified,"
    "ke0_mean,ke0_sd,c50_mean,c50_sd,gamma_mean,gamma_sd,e0_mean,e0_sd,reason,unit,model,floor,"
    "ke0_low,ke0_high,c50_low,c50_high,gamma_low,gamma_high,e0_low,e0_high,floor_low,floor_high,"
    "warning(,c50_extrapolated)?",
    "auc": "indicator,against,simulated,auc,auc_low,auc_high,patients,awake,anaesthetised",
    "bland-altman": "indicator,against,simulated,patients,bias,bias_low,bias_high,lower_limit,"
    "lower_limit_low,lower_limit_high,upper_limit,upper_limit_low,upper_limit_high,"
    "absolute_error,absolute_error_low,absolute_error_high",
    "bands": "indicator,against,simulated,band,patients,readings,bias,bias_low,bias_high,"
    "absolute_error,absolute_error_low,absolute_error_high,same_band,same_band_low,same_band_high",
    "study events": "case,event,time_s{indicators},agent,drug_model,occurrence,counted_as,marks,"
    "simulated,reason",
    "ce50": "event,agent,simulated,patients,ce50,ce50_low,ce50_high,unit,model",
    "scores": "case,simulated,against,time_s,score{indicators}",
    "endpoints": "indicator,against,expected,simulated,patients,points,pk,pk_low,pk_high,auc,"
    "auc_low,auc_high",
    "roc": "indicator,against,simulated,threshold,sensitivity,specificity",
    "sweep": "case,simulated,epoch,m,r,against,expected,pk,se,points,reason,pk_low,pk_high",
    "series": "case,simulated,time_s,centre_s,quality,et,ce,reference{indicators},propofol_ce,"
    "remifentanil_ce,mac",
    # A comparison's
    "recordings": "subject,condition,file,simulated,channel,start_s,end_s,n,epochs,"
    "epochs_left_out,r,apen,apen_fixed,apen_r010,apen_r025{indicators},reason",
    "conditions": "indicator,condition,simulated,subjects,mean,mean_low,mean_high,sd"
    "(,median,q1,q3)?(,channel)?",
    "differences": "indicator,first,second,simulated,test,subjects_first,subjects_second,"
    "mean_first,mean_second,difference,difference_low,difference_high,percent,percent_low,"
    "percent_high,p,p_holm(,median_first,q1_first,q3_first,median_second,q1_second,q3_second,"
    "effect_size)?(,channel)?",
    "omnibus": "indicator,test,subjects,p,p_holm,simulated(,channel)?",
    "choice-of-r": "where,question,test,subjects,difference,difference_low,difference_high,p,"
    "p_holm,simulated(,channel)?",
    "curves": "condition,simulated,r,apen,apen_low,apen_high(,channel)?",
    "subject-curves": "subject,condition,simulated,r,apen(,channel)?",
    "left-out": "subject,reason(,channel)?",
}
"""A pattern for each kind of table."""
_LEFT_OUT_ENDING = "-left-out.csv"
_MARKS = (
    rb'\s*<!DOCTYPE html>.*<p class="eyebrow">apenmon \d',
    rb"%PDF.*/Author ?\(apenmon\)",
    rb"\x89PNG.{33}" + _PNG_MARK,
    rb".*" + _SVG_MARK + rb"\Z",
    # Simulated cases, their doses and their table.
    rb"0 {7}SIMULATED .{70}Startdate X X X apenmon SIMULATED seed=",
    rb"\xef\xbb\xbf# SIMULATED\ntime_s,drug,amount,unit\n",
    rb"\xef\xbb\xbffile,doses,age,weight,height,sex\n([^\n]+)\.edf\"?,\1-doses\.csv",
    # Version 0.1.0 left no mark on paper, so its charts and reports are known by their titles.
    rb"%PDF.*/Creator \((apenmon|\xfe\xff\0a\0p\0e\0n\0m\0o\0n)\)",
    rb"%PDF.*/Creator \(Matplotlib.*/Title \((SIMULATED: )?Case report: ",
    rb"%PDF.*/Creator \(Matplotlib.*/Title \(\xfe\xff.{,22}\0C\0a\0s\0e\0 \0r\0e\0p\0o\0r\0t",
    rb"<\?xml.{,600}<title>(apenmon</title>|(SIMULATED: )?Case report: )",
    rb"\x89PNG.{,200}(tEXt|iTXt)Title\0+(SIMULATED: )?Case report: ",
    # Its picture of a profile: 1105 by 728 pixels.
    rb"\x89PNG.{8}IHDR\0\0\x04\x51\0\0\x02\xd8.{13}tEXtSoftware\0Matplotlib",
)


def is_own_output(path: Path) -> bool:
    """Tell whether apenmon wrote this file as an output. A recording of a patient is none."""
    return output_kind(path) is not None


def output_kind(path: Path) -> str | None:
    """Name the kind of our table, or give "marked" for another output. None if it is not ours."""
    with path.open("rb") as file:
        content = file.read(_BYTES_READ)
        file.seek(max(len(content), file.seek(0, os.SEEK_END) - _BYTES_READ))
        content += file.read()
        # In a long PDF, the table of its objects stands between its author and its end.
        if table := re.match(rb"%PDF.*startxref\s+(\d{1,12})\s+%%EOF\s*\Z", content, re.S):
            file.seek(max(0, int(table[1]) - _BYTES_READ))
            content += file.read(_BYTES_READ)
    header = content.partition(b"\n")[0].decode("utf-8", "replace")
    kind = next((kind for kind, pattern in _patterns().items() if pattern.fullmatch(header)), None)
    if kind == "left-out" and path.suffix != ".partial":
        # Anyone might write that header, so the comparison's first table must vouch for it.
        first = path.with_name(f"{path.name.removesuffix(_LEFT_OUT_ENDING)}-recordings.csv")
        return kind if first.is_file() and is_own_output(first) else None
    return kind or ("marked" if any(re.match(mark, content, re.S) for mark in _MARKS) else None)


@cache
def _patterns() -> dict[str, re.Pattern[str]]:
    """Complete the headers with the columns that depend on the plugins and on the signal."""
    measures = ["permutation_entropy", "sample_entropy"]
    with suppress(TypeError, ValueError):  # The registry reports damaged entry points.
        measures += map(re.escape, metadata.entry_points(group="apenmon.measures").names)
    measures += _RECORDED.split(",")
    indicators = [*_READINGS.split(","), *_OTHER_INDICATORS.split(","), *measures]
    parts = {
        "readings": _READINGS,
        "measures": f"(,({'|'.join(measures)}))*",
        "indicators": f"(,({'|'.join(indicators)}))*",
    }
    return {kind: re.compile(header.format(**parts)) for kind, header in _HEADERS.items()}


def marked(content: bytes) -> bytes:
    """Mark a PNG or an SVG as ours. Pages get their mark from their templates."""
    if content.startswith(_PNG):
        size, check = (len(_PNG_MARK) - 4).to_bytes(4), zlib.crc32(_PNG_MARK).to_bytes(4)
        return content[:_PNG_HEADER_BYTES] + size + _PNG_MARK + check + content[_PNG_HEADER_BYTES:]
    return content + _SVG_MARK if content.rstrip().endswith(b"</svg>") else content
