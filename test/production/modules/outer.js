import { existsSync, writeFileSync } from 'node:fs';
import { spawn } from 'forkline';
import { request } from './request.js';
import { log, provider, tracing } from './telemetry.js';

const inner = await spawn('./inner.js', { context: [request, tracing] });

/** With a `marker`, the worker dies the first time. It first hands over what its earlier calls have recorded. */
export async function render(number, marker) {
  if (marker && !existsSync(marker)) {
    writeFileSync(marker, '');
    await Promise.all([inner.shutdown(), provider.forceFlush()]);
    process.exit(1);
  }
  await inner.object.resize(number);
  log.info({ number }, 'outer');
}
