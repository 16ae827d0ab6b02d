import { auditRoutes } from './audits.js';
import { destinationRoutes } from './destinations.js';
import { eventRoutes } from './events.js';
import { firmwareRoutes } from './firmware.js';
import { jobRoutes } from './jobs.js';
import { partRoutes } from './parts.js';
import { recipeRoutes } from './recipes.js';
import { runRoutes } from './runs.js';
import { sequenceRoutes } from './sequences.js';
import { stationRoutes } from './stations.js';
import { tokenRoutes } from './tokens.js';
import { unitRoutes } from './units.js';
import { workOrderRoutes } from './work-orders.js';
import { yieldRoutes } from './yield.js';

/** Everything under /api/v1. */
export const RESOURCES = [
  firmwareRoutes,
  sequenceRoutes,
  recipeRoutes,
  workOrderRoutes,
  runRoutes,
  jobRoutes,
  unitRoutes,
  yieldRoutes,
  stationRoutes,
  eventRoutes,
  partRoutes,
  auditRoutes,
  destinationRoutes,
  tokenRoutes,
];
