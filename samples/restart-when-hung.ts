// A health check kills a worker that hangs, and `restart` puts a new one behind the same proxy.
import { ForklineError, spawn } from 'forkline';

const worker = await spawn(() => ({ matches: (text: string) => /^(a+)+$/.test(text) }), {
  healthCheck: { interval: 100, timeout: 500 },
  restart: { max: 3, within: 60_000 },
});
const { pid } = worker;

try {
  // This pattern would take hours to refuse this text.
  await worker.object.matches(`${'a'.repeat(50)}!`);
} catch (error) {
  if (!(error instanceof ForklineError)) throw error;
  console.log(`the call that hung: ${error.code}, ${error.signal}`);
}
console.log(`the next call: ${await worker.object.matches('aaa')}`);
console.log(`a new process: ${worker.pid !== pid}`);
await worker.shutdown();
