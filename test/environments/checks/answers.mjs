// What the application must answer in every environment. Each check is given a client.
import assert from 'node:assert/strict';

const ann = 'ann@acme';
const mallory = 'mallory@acme';
const COMMIT_FAILED = { statusCode: 409, error: 'Conflict', message: 'The commit failed.' };

export const seal = (value) => `sealed:${Buffer.from(JSON.stringify(value)).toString('base64')}`;

export function assertAnswer({ status, body }, expectedStatus, expectedBody) {
  assert.deepEqual({ status, body }, { status: expectedStatus, body: expectedBody });
}

/** Waits for the last of the entries, and then the journal must hold exactly these. */
async function assertJournal(app, key, ...entries) {
  assert.deepEqual(await app.ask('until', key, entries.at(-1)), entries);
}

const eventsIn = (text) => [...text.matchAll(/^data: (.*)$/gm)].map(([, data]) => data);

const scopes = {
  async 'gives parallel requests their own beans, and disposes them'(app) {
    const languages = ['de', 'en', 'fr', 'it'];
    const visit = async (language) => {
      const [id, user] = [`visit-${language}`, `${language}@${language}-shop`];
      const headers = { 'accept-language': language };
      const answer = await app.get('/scopes/request', { id, user, headers });
      const who = `${language} of ${language}-shop`;
      assertAnswer(answer, 200, { id, who, language, cached: true });
      assert.equal(answer.headers['x-request-id'], id);
      await assertJournal(app, id, 'disposed');
    };
    await Promise.all(languages.map(visit));
  },

  async 'keeps requests apart behind an interceptor that queues them'(app) {
    const queued = async (name) => {
      const [id, who] = [`queued-${name}`, `${name} of ${name}-shop`];
      const answer = await app.get('/scopes/queued', { id, user: `${name}@${name}-shop` });
      assertAnswer(answer, 200, { for: who, data: { id, name, who } });
    };
    await Promise.all(['a', 'b', 'c'].map(queued));
  },

  async 'keeps a bean for each session, and loses no parallel change'(app) {
    const first = await app.post('/scopes/cart/tea');
    assertAnswer(first, 201, ['tea']);
    const headers = { cookie: first.headers['set-cookie'][0].split(';')[0] };
    await Promise.all([1, 2].map(() => app.post('/scopes/cart/cup', { headers })));
    assertAnswer(await app.post('/scopes/cart/jam'), 201, ['jam']);
    const last = await app.post('/scopes/cart/pot', { headers });
    assertAnswer(last, 201, ['tea', 'cup', 'cup', 'pot']);
  },

  async 'shares a keyed bean within its tenant only'(app) {
    const book = (user) => app.post('/scopes/ledger', { user });
    assertAnswer(await book(ann), 201, { tenant: 'acme', entries: 1 });
    assertAnswer(await book('cy@globex'), 201, { tenant: 'globex', entries: 1 });
    assertAnswer(await book('bob@acme'), 201, { tenant: 'acme', entries: 2 });
  },

  async 'keeps a refresh bean until it is removed'(app) {
    assertAnswer(await app.get('/scopes/rates'), 200, { edition: 1 });
    assertAnswer(await app.get('/scopes/rates'), 200, { edition: 1 });
    assertAnswer(await app.post('/scopes/rates'), 201, { edition: 2 });
  },

  async 'makes a new prototype each time'(app) {
    assertAnswer(await app.get('/scopes/drafts'), 200, [['first'], ['second']]);
  },

  async 'keeps beans for background work after the response'(app) {
    const id = 'receipt';
    assertAnswer(await app.post('/scopes/receipt', { id, user: ann }), 201, { queued: true });
    await app.ask('release', id);
    await assertJournal(app, id, 'receipt for ann of acme', 'disposed');
  },
};

const bodies = {
  async 'advises a body, fills its nested objects and wraps the response'(app) {
    const lines = ['tea', 'cup'].map((product) => ({ product, owner: 'bob' }));
    const json = { id: 'mine', title: ' Tea ', lines, gift: { giver: 'bob' }, discount: 100 };
    assertAnswer(await app.post('/orders', { id: 'order', user: ann, json }), 201, {
      for: 'ann of acme',
      data: {
        id: 'order',
        title: 'Tea',
        lines: ['tea', 'cup'].map((product) => ({ product, owner: 'ann' })),
        gift: { giver: 'ann' },
      },
    });
  },

  async 'fills a class that PartialType has derived'(app) {
    const answer = await app.post('/orders/change', {
      user: ann,
      json: { text: 'a', author: 'bob' },
    });
    assertAnswer(answer, 201, { text: 'a', author: 'ann' });
  },

  async 'lets advice stand in for an empty body'(app) {
    assertAnswer(await app.post('/orders', { id: 'empty', user: ann }), 201, {
      for: 'ann of acme',
      data: { id: 'empty', title: 'untitled', lines: [] },
    });
  },

  async 'opens a sealed body before it is parsed, and seals the response'(app) {
    const body = seal({ text: 'hello', author: 'bob' });
    const answer = await app.post('/orders/sealed', { user: ann, body });
    assertAnswer(answer, 201, seal({ length: 5, author: 'ann' }));
    assertAnswer(await app.post('/orders/sealed', { user: ann, json: { text: 'hello' } }), 400, {
      statusCode: 400,
      error: 'Bad Request',
      message: 'The body is not sealed.',
    });
  },

  async "holds a sealed body to the application's own limit"(app) {
    for (const type of ['application/json', 'application/octet-stream']) {
      const headers = { 'content-type': type };
      const send = (length) =>
        app.post('/orders/sealed', {
          user: ann,
          headers,
          body: seal({ text: 'x'.repeat(length) }),
        });
      assertAnswer(await send(200_000), 201, seal({ length: 200_000, author: 'ann' }));
      assert.equal((await send(230_000)).status, 413);
    }
    // Nest 11 logs the refusals of Express's parser.
    for (const line of await app.ask('problems')) assert.match(line, /^PayloadTooLargeError/);
  },

  async 'refuses malformed JSON on a route with no beforeBodyRead'(app) {
    assert.equal((await app.post('/orders', { user: ann, body: '{"title":' })).status, 400);
  },

  async 'resolves arguments'(app) {
    assertAnswer(await app.get('/orders/arguments?page=3', { user: ann }), 200, {
      name: 'ann',
      greeting: 'Welcome, ann of acme',
      page: 3,
      channel: 'web',
    });
    const anonymous = await app.get('/orders/arguments');
    assertAnswer(anonymous, 401, { statusCode: 401, message: 'Unauthorized' });
  },

  async "gives a controller's exception handler the body as it was received"(app) {
    const json = { text: 'tea', author: 'bob', password: 'hunter2' };
    assertAnswer(await app.post('/orders/short', { id: 'short', user: ann, json }), 409, {
      sent: { text: 'tea', author: 'bob', password: '[redacted]' },
    });
    await assertJournal(app, 'short', 'rolled back', 'disposed');
  },

  async "finds an advice's exception handler by an error's cause"(app) {
    const answer = await app.get('/orders/closed', { id: 'closed' });
    assertAnswer(answer, 503, { closed: 'closed' });
    assert.equal(answer.headers['retry-after'], '60');
  },

  async 'logs the masked body behind a 500'(app) {
    const json = { text: 'tea', password: 'hunter2' };
    const answer = await app.post('/orders/crash', { id: 'crash', user: ann, json });
    assertAnswer(answer, 500, { statusCode: 500, message: 'Internal server error' });
    assert.deepEqual(await app.ask('problems'), [
      '500 on POST "/orders/crash", request "crash", body {"text":"tea","password":"[redacted]"}',
      'Error: The till is on fire.',
    ]);
  },
};

const commits = {
  async 'commits before it sends a value'(app) {
    const answer = await app.get('/held/value', { id: 'value', user: ann });
    assertAnswer(answer, 200, { who: 'ann of acme' });
    await assertJournal(app, 'value', 'committed', 'disposed');
  },

  async 'commits before a @Res() answer'(app) {
    const answer = await app.get('/held/own', { id: 'own', user: ann });
    assertAnswer(answer, 202, { own: true });
    assert.equal(answer.headers['x-who'], 'ann of acme');
    await assertJournal(app, 'own', 'committed', 'disposed');
  },

  async 'commits before a file of 500 kB, and sends all of it'(app) {
    const { status, body } = await app.get('/held/file', { id: 'file', user: ann });
    const pieces = Array.from({ length: 50 }, (_, i) => String.fromCharCode(65 + i).repeat(10_000));
    assert.deepEqual({ status, length: body.length }, { status: 200, length: 500_000 });
    assert(body === pieces.join(''), 'The pieces arrive in order.');
    await assertJournal(app, 'file', 'committed', 'disposed');
  },

  async 'commits before server-sent events'(app) {
    const { status, headers, body } = await app.get('/held/events', { id: 'events', user: ann });
    assert.deepEqual([status, headers['content-type']], [200, 'text/event-stream']);
    assert.deepEqual(eventsIn(body), ['first for ann of acme', 'second for ann of acme']);
    await assertJournal(app, 'events', 'committed', 'disposed');
  },

  async 'answers with the error when the commit fails'(app) {
    assertAnswer(await app.get('/held/value', { user: mallory }), 409, COMMIT_FAILED);
    assertAnswer(await app.get('/held/own', { user: mallory }), 409, COMMIT_FAILED);
  },
};

const transports = {
  async 'runs a scheduled job in a context of its own'(app) {
    await assertJournal(app, 'scheduled', 'ran as robot of acme', 'committed', 'disposed');
  },

  async "continues a request's snapshot in a job"(app) {
    const { body } = await app.get('/scopes/snapshot', { id: 'snapshot' });
    assert.deepEqual(await app.ask('resume', body), { id: 'snapshot', channel: 'web' });
    await assertJournal(app, 'snapshot', 'disposed');
  },

  async 'serves a GraphQL resolver'(app) {
    const json = { query: '{ who }' };
    assertAnswer(await app.post('/graphql', { id: 'query', user: ann, json }), 200, {
      data: { who: ['ann', 'Hello, ann of acme', 'ann of acme'] },
    });
    await assertJournal(app, 'query', 'committed', 'disposed');
    const { data, errors } = (await app.post('/graphql', { json })).body;
    assert.deepEqual([data, errors.map(({ message }) => message)], [null, ['Unauthorized']]);
  },

  async 'keeps a bean for each connection of a gateway'(app) {
    const first = await app.connect({ id: 'socket-1', user: ann });
    const second = await app.connect({ id: 'socket-2', user: 'cy@globex' });
    assert.deepEqual(await first.send('who'), { name: 'ann', who: 'ann of acme', messages: 1 });
    assert.deepEqual(await second.send('who'), { name: 'cy', who: 'cy of globex', messages: 1 });
    assert.deepEqual(await first.send('who'), { name: 'ann', who: 'ann of acme', messages: 2 });
    first.close();
    second.close();
    await assertJournal(app, 'socket-1', 'hung up after 2');
    await assertJournal(app, 'socket-2', 'hung up after 1');
  },

  async 'serves a TCP microservice'(app) {
    const { response, err } = await app.message('who', { user: ann });
    const { id, ...rest } = response ?? err;
    assert.deepEqual(rest, { name: 'ann', who: 'ann of acme' });
    await assertJournal(app, id, 'committed', 'disposed');
    const anonymous = await app.message('who', {});
    assert.deepEqual(anonymous.err, { status: 'error', statusCode: 401, message: 'Unauthorized' });
  },
};

export const answers = { ...scopes, ...bodies, ...commits, ...transports };

/** Reads a response whose handler goes on only after the client has seen `first`. */
export async function readInTwoSteps(app, path, id, first) {
  const { status, headers, stream } = await app.open('GET', path, { id, user: ann }).response;
  let body = '';
  for await (const piece of stream) {
    body += piece;
    if (body.includes(first)) await app.ask('release', id);
  }
  await assertJournal(app, id, 'committed', 'disposed');
  return { status, headers, body };
}

/** These need a connection, which a serverless function does not have. */
export const liveAnswers = {
  async 'delivers an event while its stream is open'(app) {
    const { body } = await readInTwoSteps(app, '/held/events?pause', 'paused', 'first');
    assert.deepEqual(eventsIn(body), ['first for ann of acme', 'second for ann of acme']);
  },

  async 'delivers what is written and flushed while the response is open'(app) {
    const answer = await readInTwoSteps(app, '/held/written', 'written', 'first;');
    assertAnswer(answer, 200, 'first;second for ann of acme');
  },

  async 'disposes beans when the handler settles after its client has left'(app) {
    const { response, abort } = app.open('GET', '/held/abandoned', { id: 'left', user: ann });
    response.catch(() => {});
    await app.ask('until', 'left', 'started');
    abort();
    await assertJournal(app, 'left', 'started', 'left by ann of acme', 'committed', 'disposed');
  },
};

export const shutdown = {
  async 'disposes shared beans at shutdown'(app) {
    await app.ask('close');
    assert((await app.ask('until', 'ledgers', 'closed acme')).includes('closed globex'));
  },
};
