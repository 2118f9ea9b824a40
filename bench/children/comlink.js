import { parentPort } from 'node:worker_threads';
import { expose } from 'comlink';
import endpoint from 'comlink/dist/umd/node-adapter.js';
import work from './work.cjs';

expose(work, endpoint(parentPort));
