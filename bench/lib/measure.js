// The method that every benchmark here shares: interleaved rounds, medians and spread.
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';

/** Runs each entry of `{ name: measure }` once in every round, in a rotating order. Resolves to `{ name: summary }`. */
export async function interleave(measures, rounds) {
  const entries = Object.entries(measures);
  const samples = new Map(entries.map(([name]) => [name, []]));
  // Round -1 warms up.
  for (let round = -1; round < rounds; round++) {
    for (const index of entries.keys()) {
      const [name, measure] = entries[(index + round + 1) % entries.length];
      const value = await measure();
      if (round >= 0) samples.get(name).push(value);
    }
  }
  return Object.fromEntries([...samples].map(([name, values]) => [name, summarize(values)]));
}

/** The spread is half the distance between the quartiles, as a share of the median. */
export function summarize(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (share) => {
    const position = (sorted.length - 1) * share;
    const below = sorted[Math.floor(position)];
    return below + (sorted[Math.ceil(position)] - below) * (position % 1);
  };
  return { median: at(0.5), spread: (at(0.75) - at(0.25)) / 2 / at(0.5) };
}

/** Keeps `inFlight` calls going until `ms` have passed and `least` calls are done, and resolves to the calls per second. */
export async function rateOf(call, inFlight, ms, least = 1) {
  const start = performance.now();
  let calls = 0;
  let running = true;
  const lane = async () => {
    while (running) {
      await call(calls);
      if ((++calls % 16 === 0 || inFlight === 1) && performance.now() - start > ms && calls >= least) running = false;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return (calls * 1000) / (performance.now() - start);
}

export async function millisecondsOf(task) {
  const start = performance.now();
  await task();
  return performance.now() - start;
}

export const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 4 });

export const withSpread = ({ median, spread }) => `${figure(median)} ±${Math.round(spread * 100)}%`;

/** A ratio to a baseline, in bold if it is a loss. A `unit` with the word "rate" in it means that more is better. */
export function ratioCell(ratio, unit) {
  const rounded = Number(ratio.toPrecision(3));
  const isLoss = unit.includes('rate') ? rounded < 1 : rounded > 1;
  return isLoss ? `**${figure(ratio)}**` : figure(ratio);
}

export function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export const MACHINE = `Node ${process.versions.node} on ${process.platform}, ${availableParallelism()} cores of ${cpus()[0].model.trim()}`;

export const WRITES = process.argv.includes('--write');

/** Prints a section of results. With `--write`, also puts it between its markers in the docs. */
export function report(section, markdown) {
  console.log(`\n${markdown}`);
  if (!WRITES) return;
  const [open, close] = [`<!-- ${section} -->`, `<!-- /${section} -->`];
  const pages = ['performance.md', 'figures.md'].map((name) => new URL(`../../docs/${name}`, import.meta.url));
  const page = pages.find((each) => readFileSync(each, 'utf8').includes(open));
  if (!page) throw new Error(`Neither docs/performance.md nor docs/figures.md has the marker ${open}.`);
  const text = readFileSync(page, 'utf8');
  writeFileSync(page, `${text.slice(0, text.indexOf(open))}${open}\n${markdown}\n${text.slice(text.indexOf(close))}`);
}

export const NODE_MAJOR = Number.parseInt(process.versions.node, 10);
