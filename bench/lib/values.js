// Real data from npm packages. Each value is loaded on demand.
import { readFileSync } from 'node:fs';

const text = (path) => readFileSync(new URL(`../node_modules/${path}`, import.meta.url), 'utf8');
const json = (path) => () => JSON.parse(text(path));
const acornSource = () => text('acorn/dist/acorn.js');

async function syntaxTree() {
  const { parse } = await import('acorn');
  const plain = (_key, value) => (value instanceof RegExp ? String(value) : value);
  return JSON.parse(JSON.stringify(parse(acornSource(), { ecmaVersion: 'latest' }), plain));
}

const inManyScripts = () =>
  ['ru', 'hi', 'th', 'zh', 'ko', 'de'].flatMap((locale) =>
    json(`emojibase-data/${locale}/data.json`)().map(({ emoji, label, tags = [] }) =>
      [emoji, label, ...tags].join(' '),
    ),
  );

/** For each key, a title and a function that loads the value. */
export const VALUES = {
  movies: ['Flat records: vega-datasets, `movies.json`', json('vega-datasets/data/movies.json')],
  earthquakes: ['Nested records: vega-datasets, `earthquakes.json`', json('vega-datasets/data/earthquakes.json')],
  emoji: ['Mixed shapes in Japanese: emojibase-data, `ja/data.json`', json('emojibase-data/ja/data.json')],
  mime: ['A dictionary: mime-db, `db.json`', json('mime-db/db.json')],
  tree: ["A deep tree: acorn's syntax tree of its own source", syntaxTree],
  source: ['One string: that source', acornSource],
  scripts: ["Text in six scripts: emojibase-data's labels and tags", inManyScripts],
  words: ['A list of strings: word-list', () => JSON.parse(JSON.stringify(text('word-list/words.txt').split('\n')))],
  numbers: ['A list of numbers: vega-datasets, `annual-precip.json`', json('vega-datasets/data/annual-precip.json')],
  pairs: ['Pairs of numbers: world-atlas, `countries-50m.json`', json('world-atlas/countries-50m.json')],
};

/** What a web server might hand to a worker. */
export const smallObject = (id) => ({
  id,
  user: { name: `user ${id}`, roles: ['reader', 'editor'] },
  path: `/uploads/2026/${id}.jpg`,
  width: 640,
});
