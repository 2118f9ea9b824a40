// Programs of nested scopes, drawn from a seed, give in a child what they give here.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runInThisContext } from 'node:vm';
import { evaluate, spawn } from 'forkline';
import { randomFor } from '../support/random.js';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();
const SEED = Number(process.env.FUZZ_SEED ?? 1);
const PROGRAMS = Number(process.env.FUZZ_RUNS ?? 400);
/** So few that they shadow each other all the time. Two are globals, and one is a word of the language. */
const NAMES = ['a', 'b', 'c', 'crypto', 'URL', 'of'];

/** Gives the text of a program whose value is a function, and whether any function in it assigns to a variable. */
function draw(random) {
  const pick = (choices) => choices[random.below(choices.length)];
  let assigns = false;

  /** `scope` maps each name to how its number is read. */
  const number = (scope, depth) => {
    const name = pick(NAMES);
    const read = scope[name] ?? String(random.below(100));
    if (depth <= 0) return read;
    const inner = (more = {}) => number({ ...scope, ...more }, depth - 1);
    const own = { [name]: name };
    return pick([
      () => `(${read} + 3 * ${inner()})`,
      () => `((${name}) => ${inner(own)})(${inner()})`,
      () => `(({ ${name} = 7 }) => ${inner(own)})({})`,
      () => `(function ${name}() { return ${inner({ [name]: `${name}.length` })}; })()`,
      () => `(() => { try { throw ${inner()}; } catch (${name}) { return ${inner(own)}; } })()`,
      () => `(() => { for (let ${name} of [4]) return ${inner(own)}; })()`,
      () => `(() => { ${name}: { var ${name} = 5; } return ${inner(own)}; })()`,
      () => `({ ${name}: ${inner()} }).${name}`,
      () => (read === name ? `({ ${name} }).${name}` : `'${name}'.length`),
      () => `Number(\`\${${inner()}}\`)`,
      () => {
        if (read !== name || random.below(4) > 0) return read;
        assigns = true;
        return `(${name} += 1)`;
      },
    ])();
  };

  const program = (scope, depth) => {
    if (depth === 0) return `() => [${number(scope, 3)}, ${number(scope, 2)}]`;
    const name = pick(NAMES);
    // What is declared can use all but its own name.
    const value = () => number({ ...scope, [name]: undefined }, 2);
    const [declaration, read] = pick([
      () => [`let ${name} = ${value()};`, name],
      () => [`var ${name} = ${value()};`, name],
      () => [`const ${name} = { list: [${value()}], get first() { return this.list[0]; } };`, `${name}.first`],
      () => [`const ${name} = new Map([[1, { m() { return ${value()}; } }]]);`, `${name}.get(1).m()`],
      () => [`const ${name} = () => ${value()};`, `${name}()`],
      () => [`function ${name}(n) { return n > 0 ? ${name}(n - 1) + 1 : ${value()}; }`, `${name}(2)`],
      () => [`class ${name} { #n = ${value()}; get n() { return this.#n; } }`, `new ${name}().n`],
      () => [
        `class ${name} extends (class { m() { return ${value()}; } }) { static k = 2; }`,
        `(new ${name}().m() + ${name}.k)`,
      ],
      () => [`const ${name} = new (class { f = ${value()}; g = () => this.f; })();`, `${name}.g()`],
    ])();
    return `(() => { ${declaration} return ${program({ ...scope, [name]: read }, depth - 1)}; })()`;
  };

  const text = program({}, 1 + random.below(7));
  return { text, assigns };
}

test(`${PROGRAMS} programs from seed ${SEED} give the same result in a child, or are refused for an assignment`, async () => {
  const object = await objectOf(spawn(() => ({})));
  let refusals = 0;
  for (let index = 0; index < PROGRAMS; index++) {
    const { text, assigns } = draw(randomFor(SEED, index));
    const task = runInThisContext(`'use strict'; ${text}`);
    // Each program has a place of its own, as it would in a file.
    const send = runInThisContext('(evaluate, ...args) => evaluate(...args)', `program-${index}.js`);
    const sent = send(evaluate, object, task);
    const expected = task();
    await sent.then(
      (result) => assert.deepEqual(result, expected, text),
      (error) => {
        assert.ok(assigns && /is assigned to/.test(error.message), `${error.message}\n${text}`);
        refusals++;
      },
    );
  }
  assert.ok(refusals > 0 && refusals < PROGRAMS / 4, `${refusals} were refused`);
});
