PYTHON ?= python3

DEMO_VENV := .venv-demo
TEST_VENV := .venv
# `make test ROS=jazzy` takes that extra's ROS instead of Kilted, in an environment of its own.
ROS := ros
ifneq ($(ROS),ros)
TEST_VENV := .venv-$(ROS)
endif
SETUP := setup.py p1ac_ros/requirements.txt

.PHONY: demo animation test compiled checked lint clean

# `make demo ARGS=--no-ros` localizes in one process, and installs no ROS.
ifneq ($(filter --no-ros,$(ARGS)),)
demo: $(DEMO_VENV)/library
else
demo: $(DEMO_VENV)/ros
endif
	$(DEMO_VENV)/bin/p1ac demo $(ARGS)

# The README's picture.
animation: $(DEMO_VENV)/library
	$(DEMO_VENV)/bin/p1ac demo --no-ros --output p1ac_demo
	$(DEMO_VENV)/bin/python -m p1ac_ros.benchmarks.animation p1ac_demo docs/demo.webp

# `make test LEARNED=1` installs torch, so that the tests of the networks run too. CI always does.
test: $(TEST_VENV)/dev
	$(MAKE) --no-print-directory --jobs 2 compiled checked
	$(TEST_VENV)/bin/pytest --numprocesses 2 --dist loadfile $(ARGS)

# These two run side by side, and do once what each of pytest's processes would do for itself.
compiled:
	$(TEST_VENV)/bin/python -m p1ac_ros compile --no-ros

checked: $(if $(LEARNED)$(CI),$(TEST_VENV)/learned)
	$(MAKE) --no-print-directory lint
	-$(TEST_VENV)/bin/python -c 'from p1ac_ros.ros import ensure_interfaces; ensure_interfaces()'

lint: $(TEST_VENV)/dev
	$(TEST_VENV)/bin/ruff check .
	$(TEST_VENV)/bin/ruff format --check .
	$(TEST_VENV)/bin/mypy
	$(TEST_VENV)/bin/lint-imports

clean:
	rm -rf $(DEMO_VENV) $(TEST_VENV) .venv-jazzy p1ac_demo

# Most modules are never imported, so Python compiles each when it is first needed, and keeps that.
unexport PYTHONDONTWRITEBYTECODE
PIP_INSTALL = $(@D)/bin/python -m pip install --quiet --no-compile

define install
	$(PYTHON) -m venv $(@D)
	$(PIP_INSTALL) --editable '$(1)'
	touch $@
endef

$(DEMO_VENV)/library: $(SETUP)
	$(call install,.)

$(DEMO_VENV)/ros: $(SETUP)
	$(call install,.[ros])

DEV_EXTRAS := .[$(ROS),dev]
$(TEST_VENV)/dev: $(SETUP)
	$(call install,$(DEV_EXTRAS))

$(TEST_VENV)/learned: $(TEST_VENV)/dev
	$(PIP_INSTALL) torch==2.13.0 --editable '.[learned]'
	touch $@
