import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ScriptImports } from '../../src/source/capture/imports.js';
import { leadingImport } from '../../src/source/capture/leading-imports.js';

const parsed = (name, text) => JSON.parse(JSON.stringify(ScriptImports.of({ text }).at(name)));

test('it reads plain statements as the parser does', () => {
  const text = `#!/usr/bin/env node
    // import { a } from 'line';
    /* import { b } from 'block'; */
    import 'polyfill'
    import a, { b, c as d, default as e, from } from "one";import*as f from'two';import g,* as h from './three.js'
    import {
      i,
    } from 'four';`;
  for (const name of ['a', 'b', 'd', 'e', 'from', 'f', 'g', 'h', 'i'])
    assert.deepEqual(leadingImport(name, text), parsed(name, text), name);
  assert.equal(leadingImport('c', text), undefined);
});

test('it leaves anything else to the parser', () => {
  for (const text of [
    "import a from './a.json' with { type: 'json' };",
    "import { /* b as */ a } from 'one';",
    "import { 'b c' as a } from 'one';",
    "const text = `\nimport a from 'one';`, a = 1;",
  ])
    assert.equal(leadingImport('a', text), undefined, text);
});
