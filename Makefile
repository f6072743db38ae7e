PYTHON ?= python3
BIN := .venv/bin
# The install is editable, so only these call for another.
BUILT := setup.cfg setup.py $(wildcard logpp_filters/*/*.[ch] logpp_filters/*/*/*.[ch])
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check --config-settings editable_mode=compat --editable
# Under PYTHONDONTWRITEBYTECODE, every start of a command would compile the edited modules again.
COMPILE = $(BIN)/python -m compileall -q logpp_filters

.PHONY: demo test test-slow test-servers test-versions sanitize lint bench bench-month bench-large man clean

demo: .venv/core
	rm -rf demo
	$(BIN)/python tests/sample_logs.py --stories demo
	$(BIN)/python tests/sample_mdc.py demo/mdc
	$(BIN)/logpp run demo
	@echo; echo "The top referrers of these made-up logs, by month:"; echo
	@$(BIN)/logpp-exclude --domain unknown.special,doi.org,crossref.org demo/aggregated/*-month-domain.csv-chunks | $(BIN)/logpp-top10 --always-pretty | sed -n 1,11p
	@echo; echo "The tables are in demo/analyzed/, and the page is $(CURDIR)/demo/analyzed/report.html"
	@echo; echo "One paper was suddenly read in March. Where did its readers come from?"; echo
	$(BIN)/logpp-lookup demo --by domain 10.1000/cats.2024

test: .venv/test,dataone
	$(COMPILE)
	$(BIN)/pytest --numprocesses auto --dist worksteal

test-slow: .venv/test,dataone
	$(COMPILE)
	$(BIN)/pytest --numprocesses auto --dist worksteal -m 'slow and not servers'

test-servers: .venv/test,test-servers,dataone,s3,spark
	.ci/servers-dataone
	.ci/servers-web
	.ci/servers-browser
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder -m servers

test-versions: .venv/test-versions
	.ci/versions lowest
	.ci/versions newest

sanitize: .venv/test,dataone
	.ci/sanitize

lint: .venv/lint,dataone
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/shellcheck pipelines.sh .ci/* man/completions/logpp*

bench: .venv/bench,test,dataone
	for name in core web month intake age memory reports sushi hathi dataone; do $(BIN)/python tests/bench/$${name}_bench.py || exit; done

bench-month: .venv/bench,test,dataone
	$(BIN)/python tests/bench/month_bench.py --full

bench-large: .venv/bench,test,dataone
	$(BIN)/python tests/bench/hathi_bench.py --large
	$(BIN)/python tests/bench/dataone_bench.py --large

man: .venv/core
	$(BIN)/python man/build.py

clean:
	rm -rf .venv .servers build demo *.egg-info logpp_filters/*/*.so logpp_filters/*/*/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Each file records an install with the extras in its name.
.venv/%: $(BUILT) | $(BIN)/pip
	$(INSTALL) '.$(if $(filter-out core,$*),[$*])'
	$(COMPILE)
	touch '$@'
