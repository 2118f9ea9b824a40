// A callback and an AbortSignal are passed like any other argument.
import { spawn } from 'forkline';

class Job {
  done = 0;
  async work(steps: number, { onProgress, signal }: { onProgress: (step: number) => unknown; signal: AbortSignal }) {
    while (this.done < steps) {
      signal.throwIfAborted();
      await onProgress(++this.done);
    }
  }
}

const worker = await spawn(Job);
const controller = new AbortController();
const onProgress = (step: number) => {
  console.log(`step ${step} of 100`);
  if (step === 3) controller.abort(new Error('that is enough'));
};

try {
  await worker.object.work(100, { onProgress, signal: controller.signal });
} catch (error) {
  console.log(`cancelled after ${await worker.object.done} steps: ${(error as Error).message}`);
}
await worker.shutdown();
