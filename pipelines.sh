#!/usr/bin/env bash
# logpp: the filters, joined into the stages of the monthly job. See `man logpp`.
#
# Each function runs in the base directory. logpp-base keeps the ledger: it says what
# needs doing, and commits what a pipe has staged once the whole pipe has succeeded.
set -euo pipefail
shopt -s nullglob

process() {
  logpp-base unread-logs "$@" | each_staged 3 process_log &&
    logpp-base commit-logs
}

process_log() {
  local out=$1 log=$2 suffix_list=$3
  logpp-parse "$log" ${suffix_list:+--suffix-list "$suffix_list"} \
    --summary "$out/log.json" --rejects "$out/rejected.gz" |
    logpp-split-months "$out" --summary "$out/months.json" >/dev/null
}

aggregate() {
  logpp-base stale-months | each_staged 5 aggregate_month &&
    logpp-base commit-months
}

aggregate_month() {
  local out=$1 writer=$2 events=$3 earlier=$4 memory=$5
  if [[ $writer == LogPPJ ]]; then # It leaves the domain of an IP address empty.
    gzip -dc "$events" |
      LC_ALL=C awk -F'\t' -v OFS='\t' \
        'NF { if ($4 == "") $4 = "unknown.special"; if ($6 == "") $6 = $4; print $1, $2, $3, $4, $5, $6 }' |
      count_month "$out" - --max-memory "$memory"
  else
    count_month "$out" "$events" --max-memory "$memory" --keep "$out/counts" ${earlier:+--plus "$earlier"}
  fi
}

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

analyze() {
  local out=analyzed/.new.draft
  logpp-base begin analyzed "$@"
  [[ -d $out ]] || return 0 # Nothing has changed.
  printf '%s\0' daily_domains groups hosts monthly_domains dois_and_codes | each 1 in_directory $out
  logpp-report $out >$out/report.html
  logpp-base finish analyzed
}

daily_domains() {
  months day-domain | tee "$1/day-unfiltered-domain.csv-chunks" | filtered >"$1/day-filtered-domain.csv-chunks"
  for kind in filtered unfiltered; do
    logpp-top10 "$1/day-$kind-domain.csv-chunks" >"$1/day-top-10-$kind-domains.csv"
    ln -s "day-$kind-domain.csv-chunks" "$1/day-domain-$kind.csv-chunks"
  done
}

monthly_domains() {
  months month-domain | tee "$1/.unfiltered" | filtered >"$1/.filtered"
  for kind in filtered unfiltered; do
    logpp-top10 "$1/.$kind" >"$1/month-top-10-$kind-domains.csv"
    logpp-top10 "$1/.$kind" -n 100 >"$1/month-top-100-$kind-domains.csv"
  done
}

hosts() {
  months month-fulldomain | tee "$1/month-unfiltered-fulldomain.csv-chunks" |
    filtered >"$1/month-filtered-fulldomain.csv-chunks"
}

groups() {
  months grouped-fulldomain | tee "$1/unfiltered-grouped-fulldomain.csv-chunks" |
    filtered >"$1/filtered-grouped-fulldomain.csv-chunks"
  logpp-chunk --invert "$1/unfiltered-grouped-fulldomain.csv-chunks" >"$1/fulldomain-domain.csv-chunks"
}

dois_and_codes() {
  months month-doi >"$1/month-doi.csv-chunks"
  logpp-table /dev/null aggregated/????-??-day-code.csv-chunks >"$1/day-code.csv"
  logpp-table /dev/null aggregated/????-??-month-code.csv-chunks >"$1/month-code.csv"
}

months() { logpp-chunk /dev/null aggregated/????-??-"$1".csv-chunks; }

filtered() {
  local list options=(--registrable --domain 'doi.org,crossref.org,unknown.special')
  for list in {filter,ignore}-{,full-}domain-names.txt; do
    [[ ! -e $list && ! -L $list ]] || options+=(--list "$list")
  done
  logpp-exclude "${options[@]}" ${LOGPP_SUFFIX_LIST:+--suffix-list "$LOGPP_SUFFIX_LIST"}
}

distribute() {
  local out=distribute/.new.draft
  logpp-base begin distribute "$@"
  if [[ -d $out ]]; then
    printf '%s\0' \
      4 analyzed/month-doi.csv-chunks \
      3 analyzed/month-filtered-fulldomain.csv-chunks \
      2 analyzed/day-filtered-domain.csv-chunks \
      2 analyzed/filtered-grouped-fulldomain.csv-chunks \
      2 analyzed/fulldomain-domain.csv-chunks |
      each 2 logpp-distribute distribute --digits
    cp analyzed/{day-filtered-domain,month-filtered-fulldomain}.csv-chunks analyzed/{day,month}-code.csv \
      analyzed/{day-top-10,month-top-10,month-top-100}-filtered-domains.csv $out
    logpp-base finish distribute
  fi
  [[ -z ${LOGPP_PUBLISH-} ]] || logpp-base publish "$LOGPP_PUBLISH"
}

# A log or a month that fails does not hold the others back.
run() {
  local status=0
  process "$@" || status=1
  aggregate || status=1
  analyze --if-changed
  distribute --if-changed
  return $status
}

# each N COMMAND...: run it on every N arguments from stdin, over all cores.
each() { xargs -0 -r -n "$1" -P "${LOGPP_JOBS:-1}" "$BASH" "$self" --call "${@:2}"; }

each_staged() {
  if [[ -n ${LOGPP_SPARK-} ]]; then
    logpp-base on-spark "$LOGPP_SPARK" "$1" "$2"
  else
    each "$1" staged "$2"
  fi
}

# Every attempt at a task has a directory of its own. Its last act is to write its outcome.
staged() {
  local out=$2/$HOSTNAME.$$.$RANDOM status=0 messages
  messages=$(mkdir "$out" 2>&1 && "$1" "$out" "${@:3}" 2>&1) || status=$?
  { printf '%s\n%s\n.' "$status" "$messages" >"$out/outcome"; } 2>/dev/null || echo "$messages" >&2
}

in_directory() { "$2" "$1"; }

# The filters are beside this script once installed, and in .venv/bin or bin in a checkout.
self=${BASH_SOURCE[0]}
[[ $self == /* ]] || self=$PWD/$self
PATH=${PATH:+$PATH:}/usr/bin:/bin
while [[ -L $self ]]; do
  link=$(readlink "$self")
  [[ $link == /* ]] && self=$link || self=${self%/*}/$link
done
home=${self%/*}
if [[ -x $home/logpp-base ]]; then
  PATH=$home:$PATH
elif [[ -x $home/.venv/bin/logpp-base ]]; then
  PATH=$home/.venv/bin:$PATH
elif [[ -x $home/bin/logpp-base ]]; then
  PATH=$home/bin:$PATH
  export PYTHONPATH=$home${PYTHONPATH:+:$PYTHONPATH}
fi
export PATH

case ${1-} in
--call)
  # Status 1 comes with a filter's own message, and xargs turns any into 123.
  trap 'case $? in 0 | 1 | 123) ;; *) echo "logpp: a pipe ended with status $?: ${*:2}" >&2 ;; esac' EXIT
  "${@:2}"
  ;;
hathi | dataone) exec "logpp-$1" "${@:2}" ;;
*) exec logpp-base launch "$BASH" "$self" "$@" ;; # It locks the base, and calls the stage.
esac
