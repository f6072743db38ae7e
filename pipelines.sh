#!/usr/bin/env bash
# The pipes of the monthly job. `pipelines.sh STAGE BASE` is `logpp STAGE BASE`: see `man logpp`.
#
# logpp says what needs doing, calls these functions in the base directory, and puts what they
# wrote in place once they have all succeeded. Their first argument is the directory to write in.
set -euo pipefail
shopt -s nullglob

# aggregate. For its own months, logpp writes these same files from the counts in its store.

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
    count_month "$1" - --max-memory "$3" --keep "$1/counts"
}

# analyze

daily_domains() {
  months day-domain | tee "$1/day-unfiltered-domain.csv-chunks" | filtered >"$1/day-filtered-domain.csv-chunks"
  for kind in filtered unfiltered; do
    logpp-top10 --from chunks "$1/day-$kind-domain.csv-chunks" >"$1/day-top-10-$kind-domains.csv"
    ln -s "day-$kind-domain.csv-chunks" "$1/day-domain-$kind.csv-chunks"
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

filtered() {
  local list options=(--from "${1:-chunks}" --registrable --domain 'doi.org,crossref.org,unknown.special')
  for list in {filter,ignore}-domain-names.txt; do
    [[ ! -e $list && ! -L $list ]] || options+=(--list "$list")
  done
  for list in {filter,ignore}-full-domain-names.txt; do
    [[ ! -e $list && ! -L $list ]] || options+=(--host-list "$list")
  done
  logpp-exclude "${options[@]}" ${LOGPP_SUFFIX_LIST:+--suffix-list "$LOGPP_SUFFIX_LIST"}
}

# distribute

buckets() { logpp-distribute "$1" --from "$2" --digits "$3" --part "$4" "analyzed/$5"; }

copies() {
  cp analyzed/{day-filtered-domain,month-filtered-fulldomain}.csv-chunks analyzed/{day,month}-code.csv \
    analyzed/{day-top-10,month-top-10,month-top-100}-filtered-domains.csv "$1"
}

# logpp sushi. After the directory come the numbers of logpp-parse's and logpp-screen's arguments,
# and then the arguments of all three.

sushi() {
  logpp-parse --header "${@:4:$2}" | logpp-screen --flag "${@:4+$2:$3}" |
    logpp-sushi "${@:4+$2+$3}" >"$1/report"
}

if [[ ${1-} == --call ]]; then
  "${@:2}"
  exit
fi

# Anything else is for logpp: that of the checkout's .venv, or else of the checkout itself.
self=${BASH_SOURCE[0]}
[[ $self == /* ]] || self=$PWD/$self
export PATH=${PATH:+$PATH:}/usr/bin:/bin
while [[ -L $self ]]; do
  link=$(readlink "$self")
  [[ $link == /* ]] && self=$link || self=${self%/*}/$link
done
home=${self%/*}
[[ ! -x $home/.venv/bin/logpp ]] || exec "$home/.venv/bin/logpp" "$@"
[[ ! -d $home/logpp_filters ]] || export PYTHONPATH=$home${PYTHONPATH:+:$PYTHONPATH}
exec python3 -P -m logpp_filters.commands.logpp "$@"
