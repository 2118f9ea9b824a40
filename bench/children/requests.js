import { AsyncLocalStorage } from 'node:async_hooks';

export const request = new AsyncLocalStorage();
export const echo = (value) => value;
export const store = () => request.getStore();
export const megabytes = () => process.memoryUsage.rss() / 2 ** 20;
