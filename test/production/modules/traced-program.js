// Makes interleaved requests, each with an id and a span, and then ends in the way that its argument names.
import { pool, run } from 'forkline';
import { request } from './request.js';
import { inSpan, log, tracing } from './telemetry.js';

const [ending, count] = process.argv.slice(2);
const context = [request, tracing];
const OPTIONS = {
  retries: { retries: 1 },
  recycling: { concurrency: 8, recycle: { calls: 70 } },
  SIGTERM: { concurrency: 8 },
};
const workers = ending === 'run' ? undefined : await pool('./outer.js', { size: 2, context, ...OPTIONS[ending] });

function handle(number) {
  if (!workers) return run('./inner.js', { export: 'resize', args: [number], context });
  return workers.object.render(
    number,
    ending === 'retries' && number % 80 === 7 && `${process.env.LOG_FILE}.${number}`,
  );
}

await Promise.all(
  Array.from({ length: Number(count) }, (_, number) =>
    request.run(`request ${number}`, () => inSpan(`request ${number}`, () => handle(number))),
  ),
);
if (ending === 'SIGTERM') {
  // As systemd does, the test signals every process of the service at once.
  const alive = setInterval(() => {}, 1000);
  process.once('SIGTERM', () => workers.shutdown().then(() => clearInterval(alive)));
  console.log('waiting');
} else await workers?.shutdown();
log.info({ restarts: workers?.stats().restarts }, 'done');
