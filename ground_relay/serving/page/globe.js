// The constellation in an orthographic view. It is SVG, so it needs no WebGL.
"use strict";

function makeGlobe(svg) {
  const EARTH_M = 6378137, REACH = 200;
  const { sin, cos, hypot, PI } = Math;
  let longitude = -0.8, tilt = 0.4, scale = 1, shown = null, labels = [];

  // To the right, down, and towards the viewer.
  function project([x, y, z]) {
    const out = x * cos(longitude) + y * sin(longitude), east = y * cos(longitude) - x * sin(longitude);
    return [east, out * sin(tilt) - z * cos(tilt), out * cos(tilt) + z * sin(tilt)].map((value) => value * scale);
  }

  function onOrbit({ radius_m, inclination, node }, latitude) {
    const x = radius_m * cos(latitude), y = radius_m * sin(latitude), flat = y * cos(inclination);
    return project([x * cos(node) - flat * sin(node), x * sin(node) + flat * cos(node), y * sin(inclination)]);
  }

  const onEarth = (lat, lon) => project([cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat)].map((v) => v * EARTH_M));
  const circle = (point) => Array.from({ length: 73 }, (_, k) => point((k * PI) / 36));

  function add(parent, tag, attributes, text = "") {
    const element = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  // A line through those of the points that are on the near side, or through all of them.
  function stroke(kind, points, nearOnly = false) {
    const seen = (point) => point && (!nearOnly || point[2] >= 0);
    const steps = points.map((p, k) => (seen(p) ? `${seen(points[k - 1]) ? "L" : "M"}${p[0].toFixed(1)} ${p[1].toFixed(1)}` : ""));
    add(svg, "path", { class: kind, d: steps.join("") });
  }

  function mark(kind, [x, y, depth], name, labelled, part = 0) {
    const group = add(svg, "g", { class: `${kind} ${depth < 0 ? "far" : ""}`, transform: `translate(${x} ${y})` });
    add(group, "title", {}, name);
    if (kind.startsWith("station")) add(group, "path", { class: "mark", d: "M0 -5.5L5 3.5H-5Z" });
    else add(group, "circle", { class: "mark", r: 5 });
    if (part) add(group, "circle", { class: `halo part-${part}`, r: 7.5 });
    const label = name.length > 14 ? `${name.slice(0, 13)}…` : name;
    if (!labelled) return;
    const width = 7 * label.length, left = x < 0 ? x - 7 - width : x + 7;
    const clear = (dy) => labels.every((l) => Math.abs(l.y - y - dy) >= 11 || l.left > left + width || l.right < left);
    const dy = [0, 6, -6, 12, -12].find(clear) ?? 0;
    labels.push({ left, right: left + width, y: y + dy });
    add(group, "text", { x: x < 0 ? -7 : 7, y: 4 + dy, "text-anchor": x < 0 ? "end" : "start" }, label);
  }

  function draw(view) {
    shown = view;
    const { satellites, stations, links } = view;
    scale = REACH / Math.max(EARTH_M, ...satellites.map(({ orbit }) => orbit?.radius_m ?? 0));
    const places = [
      ...satellites.map(({ orbit }) => orbit && onOrbit(orbit, orbit.latitude)),
      ...stations.map((station) => project(station.position_m)),
    ];
    svg.replaceChildren();
    labels = [];

    const planes = [];
    for (const { orbit } of satellites) {
      const near = (plane) => cos(plane.node - orbit.node) > 0.99 && Math.abs(plane.inclination - orbit.inclination) < 0.08;
      if (orbit && !planes.some(near)) planes.push(orbit);
    }
    for (const plane of planes) stroke("orbit", circle((angle) => onOrbit(plane, angle)));

    // A link clears the Earth, so its point nearest the middle of the picture tells on which side it passes.
    function inFront(a, b) {
      const along = -(a[0] * (b[0] - a[0]) + a[1] * (b[1] - a[1])) / (hypot(b[0] - a[0], b[1] - a[1]) ** 2 || 1);
      return a[2] + Math.min(1, Math.max(0, along)) * (b[2] - a[2]) >= 0;
    }

    function side(front) {
      for (const [a, b] of links) {
        if (places[a] && places[b] && inFront(places[a], places[b]) === front) {
          stroke(`${b < satellites.length ? `ring part-${satellites[a].part}` : "ground"} ${front ? "" : "far"}`, [places[a], places[b]]);
        }
      }
      satellites.forEach((satellite, k) => {
        if (!places[k] || places[k][2] >= 0 !== front) return;
        mark(`satellite ${satellite.tone}`, places[k], satellite.name, satellites.length <= 40, satellite.part);
      });
    }

    side(false);
    add(svg, "circle", { class: "earth", r: EARTH_M * scale });
    for (let k = 0; k < 6; k++) stroke("grid", circle((angle) => onEarth(angle, (k * PI) / 6)), true);
    for (let k = -2; k <= 2; k++) stroke("grid", circle((angle) => onEarth((k * PI) / 6, angle)), true);
    side(true);
    stations.forEach((station, k) => {
      const kind = station.off || station.planned_out ? "station out" : "station";
      mark(kind, places[satellites.length + k], station.name, stations.length <= 10);
    });
  }

  let last = null;
  svg.addEventListener("pointerdown", (event) => {
    svg.setPointerCapture(event.pointerId);
    last = event;
  });
  svg.addEventListener("pointermove", (event) => {
    if (!shown || !svg.hasPointerCapture(event.pointerId)) return;
    longitude -= (event.clientX - last.clientX) / 150;
    tilt = Math.max(-PI / 2, Math.min(PI / 2, tilt + (event.clientY - last.clientY) / 150));
    last = event;
    draw(shown);
  });
  return draw;
}
