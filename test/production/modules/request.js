import { AsyncLocalStorage } from 'node:async_hooks';

export const request = new AsyncLocalStorage();
export const tenants = { current: new AsyncLocalStorage() };
