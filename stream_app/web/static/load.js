// Reads from the API all that the page shows.

const PATIENCE_MS = 20_000;
const LIST_MS = 15_000;
const USUAL_COVERAGE = 0.9;
const SHOWN_SITES = 8;
const SHOWN_PATHS = 16;

export class Refusal extends Error {}

async function get(path, parameters = {}) {
  // Not resolved against the document's URL: fetch refuses one that holds a password.
  const url = new URL(`api/v1/${path}`, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Refusal(body.error ?? `the answer was ${response.status}`);
}

// There is no coverage message until the first readings have come.
function unlessRefused(error) {
  if (!(error instanceof Refusal)) throw error;
}

// The list costs the worker a read for every fleet, so it is renewed less often than the rest.
async function listFleets(previous) {
  const { fleets, listedAt } = previous ?? {};
  if (fleets?.length && Date.now() - listedAt < LIST_MS) return { fleets, listedAt };
  return { ...(await get("fleets")), listedAt: Date.now() };
}

// `wanted` may name what does not exist; the view says what was chosen in its place. The tables
// of `previous` are kept while the fleet's state has not changed.
export async function load(wanted, previous) {
  const list = await listFleets(previous);
  const { fleets } = list;
  const { workers } = await get("workers");
  if (!fleets.length) return { ...list, workers, rejected: (await get("invalid")).rejected };

  const listed = fleets.find((some) => some.fleet_id === wanted.fleet) ?? fleets[0];
  const path = `fleets/${encodeURIComponent(listed.fleet_id)}`;
  let fleet = await get(path);
  const { methods, coverages } = fleet.settings;
  if (wanted.method !== fleet.method && methods.includes(wanted.method)) {
    fleet = await get(path, { method: wanted.method });
  }
  if (wanted.node !== fleet.node && fleet.nodes.includes(wanted.node)) {
    fleet = await get(path, { method: fleet.method, node: wanted.node });
  }
  const usual = coverages.includes(USUAL_COVERAGE) ? USUAL_COVERAGE : Math.max(...coverages);
  const coverage = coverages.find((some) => String(some) === wanted.coverage) ?? usual;
  const subject = { node: fleet.node, method: fleet.method };
  const key = JSON.stringify([path, subject, coverage, wanted.time_zone, fleet.version]);
  const { rejected } = await get(`${path}/rejected`);
  const view = { ...list, workers, rejected, fleet, coverage, key };
  if (fleet.findings.some((finding) => finding.code === "unreadable")) return { ...view, key: null };
  if (key === previous?.key) return { ...previous, ...view };

  const [latest, history, scores, sites, report] = await Promise.all([
    fleet.cycle && get(`${path}/intervals`, subject),
    get(`${path}/history`, subject),
    get(`${path}/scores`, { ...subject, coverage, time_zone: wanted.time_zone }),
    get(`${path}/sites`, { ...subject, limit: SHOWN_SITES }),
    fleet.settings.refresh ? get(`${path}/coverage`, subject).catch(unlessRefused) : null,
  ]);
  return { ...view, message: latest?.message, history, scores, sites, report, ...(await outlook(path, fleet, subject)) };
}

// Spans that have just been switched on come only with the next forecast.
async function outlook(path, fleet, subject) {
  const { spans: on, paths: count } = fleet.settings;
  const ifAny = (what, more) => get(`${path}/${what}`, { ...subject, ...more }).catch(unlessRefused);
  const [spans, paths] = await Promise.all([
    fleet.cycle && on && ifAny("spans"),
    fleet.cycle && (on || count) && ifAny("paths", { paths: SHOWN_PATHS }),
  ]);
  return { spans: spans || null, paths: paths || null, spanScores: fleet.spans };
}
