// Leaks that a parent makes on purpose with --leak, to show that each counter can see one.
import { spawn } from 'node:child_process';
import { openSync, renameSync } from 'node:fs';
import { createServer } from 'node:net';

export const LEAKS = {
  processes: () => spawn('sleep', ['60'], { detached: true, stdio: 'ignore' }).unref(),
  // The shell becomes a program that never reaps the shell's child.
  zombies: () => spawn('sh', ['-c', 'sleep 0.2 & exec sleep 60'], { stdio: 'ignore' }).unref(),
  sockets() {
    const path = `${process.env.TMPDIR}/leak`;
    const server = createServer().listen(path, () => {
      renameSync(path, `${path}.sock`);
      server.close();
    });
  },
  descriptors: () => openSync('/dev/null'),
  calls: (traffic) => traffic.track(new Promise(() => {})),
  errors: (traffic) => traffic.track(Promise.reject(new Error('An error with no code.'))),
};
