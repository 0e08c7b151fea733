PYTHON ?= python3
BIN := .venv/bin
LAYERS := core routes drivers perception planning control safety autonomy client daemon offline sim cli
# These run against the clock. They go one at a time, and the rest get only the CPU time that they leave.
REAL_TIME := $(addprefix tests/daemon/,test_check.py test_daemon.py test_tasks.py test_executive.py test_site.py operator/test_http.py) tests/client
REAL_TIME += tests/sim/devices/test_emulator.py tests/drivers/vehicles tests/ros2 tests/browser
REAL_TIME += $(addprefix tests/drivers/lidar/,test_lidar_contract.py test_cloud_socket.py)

.PHONY: setup demo test tour test-ros2 bench-ros2 service-test test-real-time test-rest lint bench campaign experiments pictures

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@sh deploy/prerequisites $(PYTHON)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# The peers are large and not built for every platform, so only `make bench` installs them.
.venv/peers: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[bench]'
	touch $@

# ROS 2 gets a Python of its own, which borrows Sidestep for the emulated robot's nodes.
.venv/ros2/installed: .venv/installed ros2/emulated/requirements.txt
	$(BIN)/python -m venv .venv/ros2
	.venv/ros2/bin/pip install --quiet --requirement ros2/emulated/requirements.txt
	cd .venv/ros2/lib/python3*/site-packages && \
		echo "import site; site.addsitedir('$$(echo $(CURDIR)/.venv/lib/python3*/site-packages)')" > sidestep.pth
	touch $@

demo: setup
	$(BIN)/sidestep demo --out build/demo

# The safety folder must keep every branch covered, so its kernels run as plain Python for that.
# Then all kernels are compiled, so that no two processes do it twice.
test: setup
	NUMBA_DISABLE_JIT=1 $(BIN)/coverage run --branch --include='safety/*' -m pytest -qq tests/safety
	$(BIN)/coverage report --show-missing --fail-under=100
	$(BIN)/python -m sidestep.daemon.warmup
	$(MAKE) --jobs 2 --output-sync --no-print-directory test-real-time test-rest

test-real-time: setup
	$(BIN)/pytest $(REAL_TIME)

test-rest: setup
	nice -n 19 $(BIN)/pytest -n 2 --dist loadfile $(addprefix --ignore ,$(REAL_TIME))

# A site's whole work from the operator's page, in real time. It leaves a picture of each screen at three sizes.
tour: setup
	$(BIN)/python -m sidestep.daemon.warmup
	mkdir -p build/tour && SCREENSHOTS=build/tour $(BIN)/pytest tests/browser/tour.py

test-ros2: .venv/ros2/installed
	$(BIN)/python -m sidestep.daemon.warmup
	ros2/emulated/isolated $(BIN)/pytest --exitfirst --capture=no ros2/test_robot.py

bench-ros2: .venv/ros2/installed
	ros2/emulated/isolated $(BIN)/python -m benchmarks ros2

# The install and the service, under a real systemd in a container. It needs root.
service-test: setup
	$(BIN)/pytest --exitfirst --verbose deploy/service_test $(ARGS)

# mypy needs the layers inside a folder named sidestep.
lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf .venv/typed && mkdir -p .venv/typed/sidestep
	$(foreach layer,$(LAYERS),ln -s ../../../$(layer) .venv/typed/sidestep/$(layer);)
	MYPYPATH=.venv/typed $(BIN)/mypy $(addprefix -p sidestep.,$(LAYERS)) -p benchmarks -p deploy.installer -m deploy.service_test.container -p ros2.emulated
	$(BIN)/mypy --python-version 3.10 --cache-dir .venv/typed-3.10 ros2/sidestep_bridge/sidestep_bridge

bench: .venv/peers
	$(BIN)/python -m benchmarks $(ARGS)

campaign: setup
	$(BIN)/python -m benchmarks.campaign $(ARGS)

experiments: setup
	$(BIN)/python -m benchmarks.experiments $(ARGS)

pictures: setup
	$(BIN)/python -m benchmarks.experiments.animation docs/demo.gif
	$(BIN)/sidestep sim examples/reroute.json --out build/reroute
	cp build/reroute/run.png docs/network.png
	$(MAKE) tour && cp build/tour/rerouted-1024.png docs/page.png
