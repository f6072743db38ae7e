#!/usr/bin/env bash
# The monthly job, as pipes of filters.
#
#   pipelines.sh plain LOGS OUT   does the whole job with the four functions below
#
# `logpp run` writes the same tables. It adds a ledger of what it has read, so it reads only new
# logs, counts a copied line once, resumes after a crash, and keeps the counts for logpp-lookup.
set -euo pipefail
shopt -s nullglob

# ---- The four stages. Each works in the current directory, and can be pasted into bash alone.

process() { # The logs under the directory $1 -> processed/YYYY-MM.gz
  (cd "$1" && find -L . \( -type f -o -type l \) ! -path '*/.*' -exec logpp-parse {} +) | logpp-split-months processed
}

aggregate() { # processed/ -> nine files a month in aggregated/, from one pass over its events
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
}

analyze() ( # aggregated/ -> tables for all time, and report.html, in analyzed/
  mkdir -p analyzed && cd analyzed || exit
  ours=(--lists-in .. --registrable --domain 'doi.org,crossref.org,unknown.special')

  for kind in day-domain month-domain month-fulldomain; do
    logpp-chunk --from chunks ../aggregated/*-$kind.csv-chunks | tee ${kind/-/-unfiltered-}.csv-chunks |
      logpp-exclude --from chunks "${ours[@]}" >${kind/-/-filtered-}.csv-chunks
  done
  logpp-chunk --from groups ../aggregated/*-grouped-fulldomain.csv-chunks | tee unfiltered-grouped-fulldomain.csv-chunks |
    logpp-exclude --from groups "${ours[@]}" >filtered-grouped-fulldomain.csv-chunks
  logpp-chunk --from groups --invert unfiltered-grouped-fulldomain.csv-chunks >fulldomain-domain.csv-chunks
  logpp-chunk --from chunks ../aggregated/*-month-doi.csv-chunks >month-doi.csv-chunks
  for per in day month; do logpp-table --from chunks ../aggregated/*-$per-code.csv-chunks >$per-code.csv; done
  for kind in filtered unfiltered; do
    logpp-top10 --from chunks day-$kind-domain.csv-chunks >day-top-10-$kind-domains.csv
    logpp-top10 --from chunks month-$kind-domain.csv-chunks >month-top-10-$kind-domains.csv
    logpp-top10 --from chunks month-$kind-domain.csv-chunks -n 100 >month-top-100-$kind-domains.csv
    rm month-$kind-domain.csv-chunks
    names=(day-"$kind"-domain.csv-chunks day-domain-"$kind".csv-chunks)
    ln -sf "${names[@]}" 2>/dev/null || cp "${names[@]}" # Some file systems have no links.
  done
  logpp-report . >report.html
)

distribute() ( # analyzed/ -> small files for a web site, in distribute/, with no private name
  mkdir -p distribute && cd distribute || exit
  public=(--public referrers --lists-in .. --registrable)
  for name in {day-filtered-domain,month-filtered-fulldomain}.csv-chunks; do
    logpp-exclude --from chunks "${public[@]}" "../analyzed/$name" >"$name"
  done
  logpp-exclude --from groups "${public[@]}" ../analyzed/filtered-grouped-fulldomain.csv-chunks >.groups
  logpp-chunk --from groups --invert .groups >.hosts
  logpp-exclude --from chunks --public dois ../analyzed/month-doi.csv-chunks >.dois
  logpp-count --sum --from chunks --per month day-filtered-domain.csv-chunks >.months

  logpp-distribute . --allow-empty --from chunks --digits 4 .dois --name month-doi.csv-chunks
  logpp-distribute . --allow-empty --from chunks --digits 3 month-filtered-fulldomain.csv-chunks
  logpp-distribute . --allow-empty --from chunks --digits 2 day-filtered-domain.csv-chunks
  logpp-distribute . --allow-empty --from groups --digits 2 .groups --name filtered-grouped-fulldomain.csv-chunks
  logpp-distribute . --allow-empty --from groups --digits 2 .hosts --name fulldomain-domain.csv-chunks
  logpp-top10 --from chunks day-filtered-domain.csv-chunks >day-top-10-filtered-domains.csv
  for n in 10 100; do logpp-top10 --from counts .months -n $n >month-top-$n-filtered-domains.csv; done
  cp ../analyzed/{day,month}-code.csv .
  rm .groups .hosts .dois .months
)

plain() {
  [[ $# == 2 ]] || fail 2 'usage: pipelines.sh plain LOGS OUT'
  [[ -d $1 ]] || fail 1 "$1: no such directory; LOGS is the directory that holds the logs"
  for made in "$2"/{processed,aggregated,analyzed,distribute}/*; do
    fail 1 "${made%/*} is not empty; plain starts from nothing, so give it a new OUT, or use logpp run"
  done
  unset CDPATH
  logs=$(cd -- "$1" && pwd)
  mkdir -p -- "$2"
  cd -- "$2"
  exec </dev/null # With no months, a filter is given no file, and would wait for stdin.
  process "$logs" >/dev/null
  aggregate
  analyze
  distribute
}

fail() {
  echo "pipelines.sh: ${2//[[:cntrl:]]/?}" >&2
  exit "$1"
}

# ---- The pipes that logpp calls. They are the same steps, cut up so that several can run at once.
#
# logpp calls each function in the base directory, with the directory to write in as its first
# argument. Once all have succeeded, logpp moves their files into place.

# aggregate. logpp makes most months from the counts in its store. This is for LogPPJ's months.

count_month() {
  logpp-count "${@:2}" \
    --by code              --per day           --as chunks --to "$1/day-code.csv-chunks" \
    --by code              --per month         --as chunks --to "$1/month-code.csv-chunks" \
    --by domain            --per day           --as chunks --to "$1/day-domain.csv-chunks" \
    --by domain            --per month         --as chunks --to "$1/month-domain.csv-chunks" \
    --by fulldomain        --per month         --as chunks --to "$1/month-fulldomain.csv-chunks" \
    --by doi               --per month --min 5 --as chunks --to "$1/month-doi.csv-chunks" \
    --by domain,fulldomain --per month         --as groups --to "$1/grouped-fulldomain.csv-chunks" \
    --by ''                --per day           --as chunks --to "$1/day-all.csv-chunks" \
    --by ''                --per month         --as chunks --to "$1/month-all.csv-chunks"
}

count_logppj_month() { # LogPPJ leaves the domain of an IP address empty.
  gzip -dc "$2" |
    LC_ALL=C awk -F'\t' -v OFS='\t' \
      'NF { if ($4 == "") $4 = "unknown.special"; if ($6 == "") $6 = $4; print $1, $2, $3, $4, $5, $6 }' |
    count_month "$1" - --max-memory "$3" \
      --by code              --per day   --to "$1/day-code.gz" \
      --by domain            --per day   --to "$1/day-domain.gz" \
      --by domain,fulldomain --per month --to "$1/month-domain+fulldomain.gz" \
      --by doi               --per month --to "$1/month-doi.gz"
}

# analyze

daily_domains() {
  months day-domain | tee "$1/day-unfiltered-domain.csv-chunks" | filtered >"$1/day-filtered-domain.csv-chunks"
  for kind in filtered unfiltered; do
    logpp-top10 --from chunks "$1/day-$kind-domain.csv-chunks" >"$1/day-top-10-$kind-domains.csv"
    name=day-$kind-domain.csv-chunks second_name=$1/day-domain-$kind.csv-chunks
    ln -s "$name" "$second_name" 2>/dev/null || cp "$1/$name" "$second_name" # Some file systems have no links.
  done
}

monthly_domains() {
  months month-domain | tee "$1/.unfiltered" | filtered >"$1/.filtered"
  for kind in filtered unfiltered; do
    logpp-top10 --from chunks "$1/.$kind" >"$1/month-top-10-$kind-domains.csv"
    logpp-top10 --from chunks "$1/.$kind" -n 100 >"$1/month-top-100-$kind-domains.csv"
  done
}

hosts() {
  months month-fulldomain | tee "$1/month-unfiltered-fulldomain.csv-chunks" |
    filtered >"$1/month-filtered-fulldomain.csv-chunks"
}

groups() {
  months grouped-fulldomain groups | tee "$1/unfiltered-grouped-fulldomain.csv-chunks" |
    filtered groups >"$1/filtered-grouped-fulldomain.csv-chunks"
  logpp-chunk --from groups --invert "$1/unfiltered-grouped-fulldomain.csv-chunks" >"$1/fulldomain-domain.csv-chunks"
}

dois() { months month-doi >"$1/month-doi.csv-chunks"; }

codes() {
  for per in day month; do
    logpp-table --from chunks /dev/null aggregated/????-??-$per-code.csv-chunks >"$1/$per-code.csv"
  done
}

report() { logpp-report "$1" ${2:+--base "$2"} >"$1/report.html"; }

months() { logpp-chunk --from "${2:-chunks}" /dev/null aggregated/????-??-"$1".csv-chunks; }

filtered() { without_listed --from "${1:-chunks}" --domain 'doi.org,crossref.org,unknown.special'; }

without_listed() {
  logpp-exclude --lists-in . --registrable ${LOGPP_SUFFIX_LIST:+--suffix-list "$LOGPP_SUFFIX_LIST"} "$@"
}

# distribute. A hidden file is only split into buckets, and is not published whole.

public_domains() {
  days=$1/day-filtered-domain.csv-chunks
  without_listed --public referrers --from chunks analyzed/day-filtered-domain.csv-chunks >"$days"
  logpp-top10 --from chunks "$days" >"$1/day-top-10-filtered-domains.csv"
  logpp-count --sum --from chunks --per month "$days" >"$1/.months"
  for n in 10 100; do logpp-top10 --from counts "$1/.months" -n $n >"$1/month-top-$n-filtered-domains.csv"; done
  cp analyzed/{day,month}-code.csv "$1"
}

public_hosts() {
  hosts=month-filtered-fulldomain.csv-chunks groups=filtered-grouped-fulldomain.csv-chunks
  without_listed --public referrers --from chunks analyzed/$hosts >"$1/$hosts"
  without_listed --public referrers --from groups analyzed/$groups >"$1/.$groups"
  logpp-chunk --from groups --invert "$1/.$groups" >"$1/.fulldomain-domain.csv-chunks"
}

public_dois() { logpp-exclude --public dois --from chunks analyzed/month-doi.csv-chunks >"$1/.month-doi.csv-chunks"; }

buckets() { logpp-distribute "$1" --allow-empty --from "$2" --digits "$3" --part "$4" --name "$5" "$6"; }

# logpp sushi. $2 and $3 say how many of the further arguments are for logpp-parse and for
# logpp-screen. The rest are for logpp-sushi.

sushi() {
  logpp-parse --header "${@:4:$2}" | logpp-screen --flag "${@:4+$2:$3}" |
    logpp-sushi "${@:4+$2+$3}" >"$1/report"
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
