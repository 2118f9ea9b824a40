// Code that travels keeps its file, line and column.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { Session } from 'node:inspector';
import { basename } from 'node:path';
import { test } from 'node:test';
import { evaluate, run, spawn } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();
const LINES = readFileSync(import.meta.filename, 'utf8').split('\n');
const lineOf = (label) => LINES.findIndex((line) => line.endsWith(`// ${label}`));
const placesIn = ({ stack }, count) => stack.match(/positions\.test\.js:\d+:\d+/g).slice(0, count);

function check(path) {
  const name = basename(path); // helper
  if (name === 'bad') throw new Error(name);
  return name;
}

function thrownBy(task) {
  try {
    task();
  } catch (error) {
    return error;
  }
}

test('a stack has the places that it has in-process, for a factory, a helper and evaluate', async () => {
  const task = () => [1].map(() => check('a/bad'));
  const expected = placesIn(thrownBy(task), 3);
  const object = await objectOf(spawn(() => ({})));
  for (const failing of [() => run(task), () => evaluate(object, task)]) {
    const error = await failing().catch((error) => error);
    assert.deepEqual(placesIn(error, 3), expected);
    assert.doesNotMatch(error.stack, /forkline-parts/);
  }
});

test('a breakpoint that is set by file and line stops a factory, a helper and evaluate', async () => {
  const debugged = (lines) => {
    const [session, stops] = [new Session(), []];
    session.connect();
    session.on('Debugger.paused', ({ params }) => stops.push(params.callFrames[0].location.lineNumber));
    session.post('Debugger.enable');
    for (const lineNumber of lines)
      session.post('Debugger.setBreakpointByUrl', { urlRegex: 'positions\\.test\\.js', lineNumber });
    return {
      stops: () => stops,
      name(path) {
        const whole = path.trim(); // factory
        return check(whole);
      },
    };
  };
  const lines = ['evaluate', 'factory', 'helper'].map(lineOf);
  const object = await objectOf(spawn(debugged, { args: [lines] }));
  const name = await evaluate(object, (own) => {
    const path = ['a', 'b'].join('/'); // evaluate
    return own.name(path);
  });
  assert.deepEqual([name, await object.stops()], ['b', lines]);
});

test('a function that has no file is refused only if it needs one, and the error names "from"', async () => {
  assert.equal(await run(new Function("return import('node:path').then((path) => path.posix.sep)")), '/');
  const task = new Function("return import('../support/modules/roles.js').then(Object.keys)");
  await assert.rejects(run(task), { code: 'ERR_UNSENDABLE', message: /"from"/ });
  assert.deepEqual(
    await run(task, { from: import.meta.url }),
    Object.keys(await import('../support/modules/roles.js')),
  );
});
