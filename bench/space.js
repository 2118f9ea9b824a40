// Compares an in-memory tuple space with plain calls, with Ruby's Rinda, and with itself as it fills.
import { spawn } from '../dist/index.js';
import { createSpace } from '../dist/space.js';
import { interleave, MACHINE, rateOf, ratioCell, report, table, withSpread } from './lib/measure.js';
import { startRinda } from './lib/rinda.js';

const [ROUNDS, ROUND_MS, IN_FLIGHT] = [9, 150, 256];

async function take(space, tag, key) {
  const tuple = await space.take([tag, key, Number]);
  if (tuple[1] !== key) throw new Error(`Asked for ${key}, and got ${tuple}.`);
}

async function pairs() {
  const [space, worker, rinda] = await Promise.all([
    createSpace(),
    spawn(() => ({ add: (a, b) => a + b })),
    startRinda(),
  ]);
  let next = 0;
  const pair = async () => {
    const key = next++;
    await space.write(['job', key]);
    if ((await space.take(['job', key]))[1] !== key) throw new Error('The space gave a wrong tuple.');
  };
  const rates = await interleave(
    {
      calls: () => rateOf((n) => worker.object.add(n, 1), IN_FLIGHT, ROUND_MS),
      pipelined: () => rateOf(pair, IN_FLIGHT, ROUND_MS),
      single: () => rateOf(pair, 1, ROUND_MS),
      ...(rinda && { direct: () => rinda.rate('direct', ROUND_MS), proxy: () => rinda.rate('proxy', ROUND_MS) }),
    },
    ROUNDS,
  );
  await Promise.all([space.close(), worker.shutdown(), rinda?.stop()]);
  return { ...rates, ruby: rinda?.version };
}

/** A space of `size` tuples, with `waiting` takers of other keys. `cycle` takes one tuple and writes it back. */
async function filled(size, waiting) {
  const space = await createSpace();
  for (let from = 0; from < size; from += 1000) {
    await Promise.all(Array.from({ length: 1000 }, (_, n) => space.write(['item', from + n, 0])));
  }
  const waits = Promise.allSettled(Array.from({ length: waiting }, (_, n) => take(space, 'item', -1 - n)));
  let key = 0;
  const cycle = async () => {
    // A prime stride visits every key, far from the one before.
    const mine = (key = (key + 7919) % size);
    await take(space, 'item', mine);
    await space.write(['item', mine, 0]);
  };
  // The first take builds the index.
  await cycle();
  return { cycle, close: () => space.close().then(() => waits) };
}

async function keyed() {
  const spaces = { small: await filled(1000, 0), large: await filled(1e6, 0), awaited: await filled(1000, 10_000) };
  const measures = Object.entries(spaces).flatMap(([name, { cycle }]) =>
    [1, IN_FLIGHT].map((inFlight) => [`${name} ${inFlight}`, () => rateOf(cycle, inFlight, ROUND_MS)]),
  );
  const rates = await interleave(Object.fromEntries(measures), ROUNDS);
  await Promise.all(Object.values(spaces).map(({ close }) => close()));
  return rates;
}

const { ruby, ...rates } = { ...(await pairs()), ...(await keyed()) };

/** A row that compares `ours` with the baseline `base`, by rate or by time as `unit` says. */
function row(work, ours, base, unit) {
  const ratio = (rates[ours].median / rates[base].median) ** (unit.includes('rate') ? 1 : -1);
  return [work, withSpread(rates[ours]), withSpread(rates[base]), `${ratioCell(ratio, unit)} ${unit}`];
}

const rows = [row(`Write and take, ${IN_FLIGHT} in flight`, 'pipelined', 'calls', '× the rate of small calls')];
if (ruby) {
  const best = rates.direct.median > rates.proxy.median ? 'direct' : 'proxy';
  rows.push(row('Write and take, one at a time', 'single', best, "× Rinda's rate"));
}
for (const [name, where] of Object.entries({ large: 'among a million', awaited: 'with 10,000 others waiting' })) {
  for (const [inFlight, how] of [
    [1, 'one at a time'],
    [IN_FLIGHT, `${IN_FLIGHT} in flight`],
  ]) {
    rows.push(row(`Keyed take ${where}, ${how}`, `${name} ${inFlight}`, `small ${inFlight}`, '× the time among 1,000'));
  }
}
const note = ruby ? `, and Ruby ${ruby}.` : '. Ruby or its Rinda is not installed, so that row is left out.';
report(
  'space',
  `${table(['Work', 'Pairs/s', 'Baseline, per second', 'Ratio'], rows)}\n\nMeasured with ${MACHINE}${note}`,
);
