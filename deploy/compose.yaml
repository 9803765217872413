# The default scenario at real time, with one estimator process for each orbital plane:
#   RINGNAV_NTRIP_PASSWORD=... docker compose -p ringnav -f deploy/compose.yaml up --build

x-process: &process
  image: ringnav
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # No restart mends a wrong scenario, value or key folder, so there is a limit.
  restart: on-failure:20
  # Status 4 says that the run in /state has ended, which no restart would change.
  entrypoint: [sh, -c, 'ringnav "$$@"; status=$$?; [ $$status = 4 ] || exit $$status', ringnav]
  volumes: ["keys:/keys:ro", "state:/state", "cache:/cache"]
  depends_on:
    keys: {condition: service_completed_successfully}

services:
  keys:
    image: ringnav
    pull_policy: build
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: keys /keys E01 E09 E17
    volumes: ["keys:/keys"]

  feed:
    <<: *process
    command: feed --bind 0.0.0.0:7700 --keys /keys --state /state/feed

  plane-a:
    <<: *process
    command: estimator E01,E02,E03,E04,E05,E06,E07,E08 --feed feed:7700 --relay relay:7702 --keys /keys --state /state/estimators

  plane-b:
    <<: *process
    command: estimator E09,E10,E11,E12,E13,E14,E15,E16 --feed feed:7700 --relay relay:7702 --keys /keys --state /state/estimators

  plane-c:
    <<: *process
    command: estimator E17,E18,E19,E20,E21,E22,E23,E24 --feed feed:7700 --relay relay:7702 --keys /keys --state /state/estimators

  relay:
    <<: *process
    command: relay --feed feed:7700 --bind 0.0.0.0:7702 --web 0.0.0.0:7704 --ntrip 0.0.0.0:2101 --keys /keys --out /state/relay
    environment:
      RINGNAV_NTRIP_PASSWORD: ${RINGNAV_NTRIP_PASSWORD:?choose a password for NTRIP}
    ports: ["127.0.0.1:7703:7703", "127.0.0.1:7704:7704", "127.0.0.1:2101:2101"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:7704/health')"]
      start_period: 20m

volumes:
  keys:
  state:
  cache:
