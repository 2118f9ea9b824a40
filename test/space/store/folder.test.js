import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createSpace, match } from 'forkline/space';
import { tempFolder } from '../../support/processes.js';
import { TUPLES } from './values.js';

const STORED = [...TUPLES, ['expires in a thousand years']];

function copyOfFixture(t) {
  const dir = tempFolder(t);
  cpSync(new URL('version-1', import.meta.url), dir, { recursive: true });
  return { dir, format: join(dir, 'format.json'), data: join(dir, 'tuples.mdb') };
}

async function tuplesIn(dir) {
  const space = await createSpace({ dir });
  return space.readAll(match.any).finally(() => space.close());
}

function edit(path, change) {
  const bytes = readFileSync(path);
  change(bytes);
  writeFileSync(path, bytes);
}

test('a folder of format version 1 opens, and takes changes', async (t) => {
  const { dir } = copyOfFixture(t);
  const space = await createSpace({ dir });
  t.after(() => space.close());
  const tuples = await space.readAll(match.any);
  assert.deepEqual(tuples, STORED);
  const [, , one, other] = tuples.find((tuple) => tuple[0] === 'shared');
  assert.equal(one, other);
  await space.take([]);
  await space.write(['new']);
  await space.close();
  assert.deepEqual(await tuplesIn(dir), [...STORED.slice(1), ['new']]);
});

const HARMS = {
  'a newer version': [({ format }) => writeFileSync(format, '{"format":"forkline-space","version":2}'), /Upgrade/],
  'no format file': [({ format }) => rmSync(format), /format.json is missing/],
  'half a format file': [({ format }) => truncateSync(format, 10), /format.json cannot be read/],
  "another program's format file": [({ format }) => writeFileSync(format, '{"version":1}'), /not that of a space/],
  'no data file': [({ data }) => rmSync(data), /tuples.mdb is missing/],
  'an empty data file': [({ data }) => truncateSync(data), /missing or empty/],
  'a data file cut in its header': [({ data }) => truncateSync(data, 100), /damaged/],
  'a data file cut after its header': [({ data }) => truncateSync(data, 12_288), /damaged/],
  'a data file of text': [({ data }) => edit(data, (bytes) => bytes.fill('text')), /damaged/],
  'pages of zeros': [({ data }) => edit(data, (bytes) => bytes.fill(0, 8192)), /damaged/],
  'pages of ones': [({ data }) => edit(data, (bytes) => bytes.fill(255, 8192)), /damaged/],
  'a flipped bit in a commit number': [({ data }) => edit(data, (bytes) => (bytes[156] ^= 1)), /headers disagree/],
  'a flipped bit in a tuple': [({ data }) => edit(data, (bytes) => (bytes[bytes.indexOf('ééé')] ^= 1)), /checksum/],
};

for (const [name, [harm, message]] of Object.entries(HARMS)) {
  test(`a folder with ${name} is refused and left as it is`, async (t) => {
    const paths = copyOfFixture(t);
    harm(paths);
    const contents = () => [paths.format, paths.data].map((path) => existsSync(path) && readFileSync(path));
    const before = contents();
    await assert.rejects(tuplesIn(paths.dir), { code: 'ERR_STORAGE', message });
    assert.deepEqual(contents(), before);
  });
}

test('a creation that was cut short starts again', async (t) => {
  const { dir, format, data } = copyOfFixture(t);
  renameSync(format, `${format}.new`);
  truncateSync(data, 100);
  assert.deepEqual(await tuplesIn(dir), []);
});

test('damaged lock files and a format file saved by an editor do no harm', async (t) => {
  const { dir, format } = copyOfFixture(t);
  writeFileSync(format, '\ufeff{\r\n  "version": 1,\r\n  "format": "forkline-space"\r\n}\r\n');
  for (const name of ['tuples.mdb-lock', 'owner.mdb-lock']) writeFileSync(join(dir, name), Buffer.alloc(9000, 255));
  assert.deepEqual(await tuplesIn(dir), STORED);
});
