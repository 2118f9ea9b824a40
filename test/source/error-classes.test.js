import assert from 'node:assert/strict';
import { test } from 'node:test';
import { evaluate, run, spawn, sync } from 'forkline';
import { CssSyntaxError, parse } from 'postcss';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();

class NotFound extends Error {
  get status() {
    return 404;
  }
}
const fail = () => {
  throw new NotFound('gone');
};
const isNotFound = (error) => error instanceof NotFound && error.status === 404 && error.message === 'gone';

test("an error whose class the code took along has the parent's class, in every kind of call", async () => {
  const object = await objectOf(spawn(() => ({ fail })));
  await assert.rejects(run(fail), isNotFound);
  await assert.rejects(object.fail(), isNotFound);
  await assert.rejects(evaluate(await objectOf(spawn(() => ({}))), fail), isNotFound);
  assert.throws(() => sync(object).fail(), isNotFound);
});

test("an error whose class a package exports has the parent's class", async () => {
  await assert.rejects(
    run(() => parse('a {')),
    (error) => error.constructor === CssSyntaxError,
  );
});

test('an error keeps only its built-in class if its own has #private state, or is only named like one of ours', async () => {
  class Secretive extends RangeError {
    #key = 1;
    key = () => this.#key;
  }
  const errors = await run(() => [new Secretive(), new (class NotFound extends Error {})()]);
  assert.deepEqual(errors.map(Object.getPrototypeOf), [RangeError.prototype, Error.prototype]);
});
