import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pool, run, spawn } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();
const mortal = () => ({ die: () => process.exit(3) });

test('the error of a death advises only what would help', async () => {
  const die = async (starting) => (await objectOf(starting)).die();
  await assert.rejects(die(spawn(mortal)), { message: /use the option "restart"\.$/ });
  await assert.rejects(die(pool(mortal, { size: 1 })), { message: /use the option "retries"/ });
  await assert.rejects(die(spawn(mortal, { restart: true })), { message: /See its standard error\.$/ });
  await assert.rejects(
    run(() => process.exit(3)),
    { message: /See its standard error\.$/ },
  );
});
