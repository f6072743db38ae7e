#!/usr/bin/env bash
# The monthly job, as pipes of filters.
#
#   pipelines.sh plain LOGS OUT   does the whole job with the four functions below
#
# `logpp run` writes the same tables. In place of process and aggregate it has a ledger, so it reads
# only new logs, counts a copied line once, resumes after a crash, and keeps counts for logpp-lookup.
# For the last two stages it runs `pipelines.sh --call STAGE`, once for each step of the stage, so
# that steps can run side by side. LOGPP_STEP then names the step, and LOGPP_DRAFT the directory for
# its files. Leave all LOGPP_ variables unset when you paste a stage.
# shellcheck disable=SC2329  # The steps are called by name.
set -euo pipefail
shopt -s nullglob

# ---- The four stages. Each works in the current directory, and can be pasted into bash alone.

process() ( # The logs under the directory $1 -> processed/YYYY-MM.gz
  set -eo pipefail
  (cd "$1" && find -L . \( -type f -o -type l \) ! -path '*/.*' -exec logpp-parse --pass-over {} +) |
    logpp-split-months processed
)

aggregate() ( # processed/ -> nine files a month in aggregated/, from one pass over its events
  set -eo pipefail
  mkdir -p aggregated
  for events in processed/*.gz; do
    to=aggregated/$(basename "$events" .gz)
    logpp-count "$events" \
      --by code              --per day           --as chunks --to "$to-day-code.csv-chunks" \
      --by code              --per month         --as chunks --to "$to-month-code.csv-chunks" \
      --by domain            --per day           --as chunks --to "$to-day-domain.csv-chunks" \
      --by domain            --per month         --as chunks --to "$to-month-domain.csv-chunks" \
      --by fulldomain        --per month         --as chunks --to "$to-month-fulldomain.csv-chunks" \
      --by doi               --per month --min 5 --as chunks --to "$to-month-doi.csv-chunks" \
      --by domain,fulldomain --per month         --as groups --to "$to-grouped-fulldomain.csv-chunks" \
      --by ''                --per day           --as chunks --to "$to-day-all.csv-chunks" \
      --by ''                --per month         --as chunks --to "$to-month-all.csv-chunks"
  done
)

analyze() ( # aggregated/ -> tables for all time, and report.html, in analyzed/
  set -eo pipefail
  to=${LOGPP_DRAFT:-analyzed}
  mkdir -p "$to"
  # With no months, a filter reads /dev/null, and not stdin.
  months() { logpp-chunk --from "$1" /dev/null aggregated/????-??-"$2".csv-chunks; }
  filtered() {
    logpp-exclude --from "$1" --domain doi.org,crossref.org,unknown.special \
      --lists-in . --registrable ${LOGPP_SUFFIX_LIST:+--suffix-list "$LOGPP_SUFFIX_LIST"}
  }

  daily_domains() {
    months chunks day-domain | tee "$to/day-unfiltered-domain.csv-chunks" |
      filtered chunks >"$to/day-filtered-domain.csv-chunks"
    for kind in filtered unfiltered; do
      name=day-$kind-domain.csv-chunks second_name=$to/day-domain-$kind.csv-chunks
      logpp-top10 --from chunks "$to/$name" >"$to/day-top-10-$kind-domains.csv"
      ln -sf "$name" "$second_name" 2>/dev/null || cp "$to/$name" "$second_name" # Some file systems have no links.
    done
  }
  monthly_domains() {
    months chunks month-domain | tee "$to/.unfiltered" | filtered chunks >"$to/.filtered"
    for kind in filtered unfiltered; do
      for n in 10 100; do logpp-top10 --from chunks -n "$n" "$to/.$kind" >"$to/month-top-$n-$kind-domains.csv"; done
      rm "$to/.$kind"
    done
  }
  hosts() {
    months chunks month-fulldomain | tee "$to/month-unfiltered-fulldomain.csv-chunks" |
      filtered chunks >"$to/month-filtered-fulldomain.csv-chunks"
  }
  groups() {
    months groups grouped-fulldomain | tee "$to/unfiltered-grouped-fulldomain.csv-chunks" |
      filtered groups >"$to/filtered-grouped-fulldomain.csv-chunks"
    logpp-chunk --from groups --invert "$to/unfiltered-grouped-fulldomain.csv-chunks" >"$to/fulldomain-domain.csv-chunks"
  }
  dois() { months chunks month-doi >"$to/month-doi.csv-chunks"; }
  codes() {
    for per in day month; do logpp-table --from chunks /dev/null aggregated/????-??-"$per"-code.csv-chunks >"$to/$per-code.csv"; done
  }
  report() { logpp-report "$to" ${LOGPP_BASE:+--base "$LOGPP_BASE"} >"$to/report.html"; }

  for step in ${LOGPP_STEP:-daily_domains monthly_domains hosts groups dois codes report}; do $step; done
)

distribute() ( # analyzed/ -> small files for a web site, in distribute/, with no private name
  set -eo pipefail
  to=${LOGPP_DRAFT:-distribute}
  mkdir -p "$to"
  public() {
    logpp-exclude --public referrers --from "$1" "analyzed/$2" \
      --lists-in . --registrable ${LOGPP_SUFFIX_LIST:+--suffix-list "$LOGPP_SUFFIX_LIST"}
  }
  buckets() { logpp-distribute distribute --allow-empty ${LOGPP_DRY_RUN:+--dry-run} "$@"; }

  domains() {
    days=day-filtered-domain.csv-chunks
    public chunks "$days" >"$to/$days"
    buckets --from chunks --digits 2 "$to/$days"
    logpp-top10 --from chunks "$to/$days" >"$to/day-top-10-filtered-domains.csv"
    logpp-count --sum --from chunks --per month "$to/$days" >"$to/.months"
    for n in 10 100; do logpp-top10 --from counts -n "$n" "$to/.months" >"$to/month-top-$n-filtered-domains.csv"; done
    cp analyzed/{day,month}-code.csv "$to"
  }
  hosts() {
    hosts=month-filtered-fulldomain.csv-chunks groups=filtered-grouped-fulldomain.csv-chunks
    public chunks "$hosts" >"$to/$hosts"
    public groups "$groups" >"$to/.groups"
    logpp-chunk --from groups --invert "$to/.groups" >"$to/.hosts"
    buckets --from chunks --digits 3 "$to/$hosts"
    buckets --from groups --digits 2 "$to/.groups" --name "$groups"
    buckets --from groups --digits 2 "$to/.hosts" --name fulldomain-domain.csv-chunks
  }
  dois() { # A file, and no pipe: if the first command fails, the buckets must stay.
    part=${LOGPP_PART:-1/1}
    dois=$to/.dois-${part%/*}
    logpp-exclude --public dois --from chunks analyzed/month-doi.csv-chunks >"$dois"
    buckets --from chunks --digits 4 "$dois" --name month-doi.csv-chunks --part "$part"
  }
  tidy() { rm "$to"/.{months,groups,hosts,dois-1}; }

  for step in ${LOGPP_STEP:-domains hosts dois tidy}; do $step; done
)

plain() {
  [[ $# == 2 ]] || fail 2 'usage: pipelines.sh plain LOGS OUT'
  [[ -d $1 ]] || fail 1 "$1: no such directory; LOGS is the directory that holds the logs"
  made=("$2"/{processed,aggregated,analyzed,distribute}/*)
  ((${#made[@]} == 0)) ||
    fail 1 "${made[0]%/*} is not empty; plain starts from nothing, so give it a new OUT, or use logpp run"
  unset CDPATH LOGPP_{DRAFT,STEP,BASE,DRY_RUN,PART}
  logs=$(cd -- "$1" && pwd)
  mkdir -p -- "$2"
  cd -- "$2"
  process "$logs" >/dev/null
  aggregate
  analyze
  distribute
}

fail() {
  echo "pipelines.sh: ${2//[[:cntrl:]]/?}" >&2
  exit "$1"
}

if [[ ${1-} == --call ]]; then
  "${@:2}"
  exit
fi

# Find this script's directory. In a checkout, the commands are in its .venv, or else in its bin/.
self=${BASH_SOURCE[0]}
[[ $self == /* ]] || self=$PWD/$self
export PATH=${PATH:+$PATH:}/usr/bin:/bin
while [[ -L $self ]]; do
  link=$(readlink "$self")
  [[ $link == /* ]] && self=$link || self=${self%/*}/$link
done
home=${self%/*}
[[ ${1-} == plain ]] || fail 2 'usage: pipelines.sh plain LOGS OUT; for a base, use logpp STAGE BASE'
PATH=$home/.venv/bin:$PATH:$home/bin
plain "${@:2}"
