import { setTimeout as sleep } from 'node:timers/promises';
import { log } from './telemetry.js';

export async function resize(number) {
  await sleep(number % 3);
  log.info({ number }, 'inner');
}

export default resize;
