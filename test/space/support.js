import { after, afterEach, before } from 'node:test';
import { connectSpace, createSpace, match } from 'forkline/space';
import { startNode, tempFolder } from '../support/processes.js';

export const STORES = { memory: () => ({}), lmdb: (t) => ({ dir: tempFolder(t) }) };

/** A space that is closed after the test. */
export async function open(t, options) {
  const space = await createSpace(options);
  t.after(() => space.close());
  return space;
}

/** Another client, closed after the test. */
export async function join(t, { uri }, options) {
  const client = await connectSpace(uri, options);
  t.after(() => client.close());
  return client;
}

/** One space for a file, handed to `receive`, and emptied after each test. */
export function shareSpace(receive) {
  let space;
  before(async () => {
    space = await createSpace();
    receive(space);
  });
  afterEach(async () => {
    const left = await space.readAll(match.any);
    await Promise.all(left.map(() => space.tryTake(match.any)));
  });
  after(() => space.close());
}

export const writeAll = (space, tuples) => Promise.all(tuples.map((tuple) => space.write(tuple)));

/** Resolves when the owner has seen all that this client has sent. */
export const roundTrip = (space) => space.tryRead(['round trip']);

/** The next events of a watch, as `[event, tuple]`. */
export async function eventsOf(watch, count) {
  const events = [];
  while (events.length < count) events.push((await watch.next()).value);
  return events.map(({ event, tuple }) => [event, tuple]);
}

/** Runs `main({ space, match, say }, ...args)` in a process of its own. It travels as source text. */
export function startClient(t, { uri }, main, ...args) {
  const program = `
    import { writeSync } from 'node:fs';
    import { connectSpace, match } from 'forkline/space';
    const say = (value) => void writeSync(1, JSON.stringify(value) + '\\n');
    await (${main})({ space: await connectSpace(${JSON.stringify(uri)}), match, say }, ...${JSON.stringify(args)});`;
  const client = startNode(t, ['--input-type=module', '-e', program]);
  return { ...client, heard: async () => JSON.parse(await client.line()) };
}
