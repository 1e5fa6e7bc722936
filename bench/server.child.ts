import { answerFrom, getApps } from './apps/get-apps.js';
import { postApps } from './apps/post-apps.js';
import { type Adapter, createApp, listen } from './apps/start-app.js';
import { answer } from './child.js';

const apps = { ...getApps, ...postApps };

export type Variant = keyof typeof apps;

let requests = 0;

answer({
  async start(adapter: Adapter, variant: Variant, databaseUrl?: string | null) {
    if (databaseUrl) await answerFrom(databaseUrl);
    const app = await createApp(adapter, await apps[variant]());
    app.getHttpServer().prependListener('request', () => requests++);
    return listen(app);
  },
  usage() {
    const { user, system } = process.cpuUsage();
    return { cpu: user + system, requests };
  },
});
