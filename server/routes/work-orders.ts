import { z } from 'zod';
import { WORK_ORDER_STATES, workOrderRequestSchema, workOrderSchema } from '../../core/work-order.js';
import { createWorkOrder, getWorkOrder, listWorkOrders, setWorkOrderState } from '../../store/work-orders.js';
import type { Api, Context } from '../context.js';
import { nameParams, paged, pageQuery } from './common.js';

const tags = ['work orders'];
const response = { 200: workOrderSchema };
const ACTIONS = [
  ['pause', 'paused', 'operator', 'Let no run start for now'],
  ['resume', 'open', 'operator', 'Let runs start again'],
  ['close', 'closed', 'engineer', 'End it for good'],
] as const;

export function workOrderRoutes(api: Api, { records }: Context): void {
  api.post(
    '/work-orders',
    {
      config: { role: 'engineer' },
      schema: {
        tags,
        summary: 'Create a work order',
        body: workOrderRequestSchema,
        response: { 201: workOrderSchema },
      },
    },
    async (request, reply) => reply.status(201).send(await createWorkOrder(records, request.body, request.caller.name)),
  );

  api.get(
    '/work-orders',
    {
      config: { role: 'viewer' },
      schema: {
        tags,
        summary: 'List work orders',
        querystring: pageQuery.extend({ state: z.enum(WORK_ORDER_STATES).optional() }),
        response: { 200: paged(workOrderSchema) },
      },
    },
    ({ query }) => listWorkOrders(records, query, query.state),
  );

  api.get(
    '/work-orders/:name',
    {
      config: { role: 'viewer' },
      schema: { tags, summary: 'A work order with its count', params: nameParams, response },
    },
    ({ params }) => getWorkOrder(records, params.name),
  );

  for (const [action, state, role, summary] of ACTIONS) {
    api.post(
      `/work-orders/:name/${action}`,
      { config: { role }, schema: { tags, summary, params: nameParams, response } },
      (request) => setWorkOrderState(records, request.params.name, state, request.caller.name),
    );
  }
}
