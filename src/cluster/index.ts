export { type Cluster, joinCluster } from './cluster.js';
export { type AnnounceOptions, type Announcer, announce, type DiscoverOptions, discover } from './discovery.js';
export type { ClusterOptions } from './options.js';
export type { JobQueue, QueueOptions, QueueWorker } from './queue/queue.js';
export type { FindOptions } from './services/locator.js';
export type { Publication, PublishOptions } from './services/publication.js';
export type { ServiceInfo } from './services/registry.js';
export type { ServiceEvent } from './services/watch.js';
