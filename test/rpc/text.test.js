import assert from 'node:assert/strict';
import { test } from 'node:test';
import { spawn } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();

test('much text arrives whole, whatever the width of its characters and the length of its strings', async () => {
  const remote = await objectOf(spawn(() => ({ echo: (value) => value })));
  for (const character of ['a', 'é', '语', '😀']) {
    for (const length of [4, 80, 85, 256, 1000, 2047, 4095]) {
      const texts = Array.from({ length: Math.ceil(70_000 / length) }, () => character.repeat(length));
      assert.ok((await remote.echo({ texts })).texts.join() === texts.join(), `${length} of ${character}`);
    }
  }
  const mixed = ['a'.repeat(4000), ...Array(6000).fill('语语语语语语语语')];
  assert.ok((await remote.echo(mixed)).join() === mixed.join(), 'one long narrow string, then short wide ones');
});
