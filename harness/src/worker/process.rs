//! A long-lived child process that answers requests, and is watched while it does.

use std::fs::File;
use std::io::{self, Read, Write};
use std::marker::PhantomData;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use super::{Channel, death};
use crate::error::{Cause, Error};
use crate::exec::Fault;
use crate::sys::panics::echo_panics;
use crate::sys::{self, Child, Exit, Tie};
use crate::wire::Wire;

const POLL: Duration = Duration::from_millis(5);
/// A worker that is blocked uses no processor time, so it is given this many times as long by the
/// clock. A busy machine alone must not make a hang.
const BLOCKED_FACTOR: u32 = 5;
/// The harness's own work between two calls gets this much, beyond many times the timeout.
const OWN_WORK: Duration = Duration::from_millis(200);
const OWN_WORK_FACTOR: u32 = 30;
/// How long a hung worker gets to print its stack.
const STACK_TIME: Duration = Duration::from_secs(5);

pub(crate) enum Reply<A> {
    Answer(A),
    /// The worker is gone.
    Died(Box<Fault>),
    /// It stopped moving in the harness's own code, and is to be dropped.
    Stalled,
}

/// Since when the heartbeat has stood still.
struct Silence {
    beat: u64,
    cpu_time: Option<Duration>,
    /// Summed poll by poll, so that a suspended parent does not count.
    waited: Duration,
    last_poll: Instant,
}

pub(crate) struct Worker<Q, A> {
    /// Whether this process had other threads when it forked.
    pub may_inherit_locks: bool,
    child: Child,
    socket: UnixStream,
    output: File,
    channel: Channel,
    timeout: Duration,
    silence: Option<Silence>,
    messages: PhantomData<fn(Q) -> A>,
}

fn write_message(mut socket: &UnixStream, message: &impl Wire) -> io::Result<()> {
    let mut bytes = vec![0; 8];
    message.put(&mut bytes);
    let length = bytes.len() as u64 - 8;
    bytes[..8].copy_from_slice(&length.to_le_bytes());
    socket.write_all(&bytes)
}

/// `header` holds the first `have` bytes already.
fn read_message<T: Wire>(
    mut socket: &UnixStream,
    mut header: [u8; 8],
    have: usize,
) -> io::Result<T> {
    socket.read_exact(&mut header[have..])?;
    let mut bytes = Vec::new();
    socket.take(u64::from_le_bytes(header)).read_to_end(&mut bytes)?;
    T::take(&mut &bytes[..]).ok_or_else(|| io::Error::other("its message is damaged"))
}

impl<Q: Wire, A: Wire> Worker<Q, A> {
    /// `start` runs in the child, and gives the function that answers.
    pub fn spawn<F: FnMut(Q) -> A>(
        channel: &Channel,
        start: impl FnOnce() -> F,
    ) -> io::Result<Self> {
        let (socket, childs_socket) = UnixStream::pair()?;
        socket.set_read_timeout(Some(STACK_TIME))?;
        let output = sys::scratch_file()?;
        let (childs_output, echo_to) = (output.try_clone()?, echo_panics());
        channel.crash.address.set(0);
        channel.crash.lacked_memory.set(0);
        channel.status.heartbeat.set(0);
        channel.status.child.set(0);
        channel.status.refused_in.set(0);
        let may_inherit_locks = sys::has_other_threads();
        let child = sys::fork(Tie::DiesWithParent, || {
            sys::redirect_output(&childs_output);
            sys::report_fatal_signals(channel.crash.clone());
            echo_to(childs_output);
            let mut answer = start();
            while let Ok(request) = read_message(&childs_socket, [0; 8], 0)
                && write_message(&childs_socket, &answer(request)).is_ok()
            {}
        })?;
        let (channel, timeout) = (channel.clone(), Duration::MAX);
        Ok(Self {
            may_inherit_locks,
            child,
            socket,
            output,
            channel,
            timeout,
            silence: None,
            messages: PhantomData,
        })
    }

    /// One call into the subject may take `timeout` of processor time.
    pub fn send(&mut self, request: &Q, timeout: Duration) -> io::Result<()> {
        self.timeout = timeout;
        self.silence = None;
        write_message(&self.socket, request)
    }

    /// Whether the worker has made no call between the last two polls.
    pub fn is_silent(&self) -> bool {
        self.silence.as_ref().is_some_and(|silence| !silence.waited.is_zero())
    }

    /// Waits a few milliseconds for the reply.
    pub fn poll(&mut self) -> Result<Option<Reply<A>>, Error> {
        if sys::interrupted() {
            return Err(Cause::Interrupted.into());
        }
        let mut header = [0; 8];
        if sys::wait_for_input(&self.socket, POLL.min(self.timeout / 4))
            && let Ok(have @ 1..) = self.socket.read(&mut header)
        {
            return Ok(Some(Reply::Answer(read_message(&self.socket, header, have)?)));
        }
        self.child.set_delegate(self.channel.status.child.get());
        let exit = self.child.exit();
        if exit.is_none() && !self.has_hung() {
            death::limit_output(&self.output);
            return Ok(None);
        }
        if exit.is_none() && !self.channel.status.is_in_call() {
            return Ok(Some(Reply::Stalled));
        }
        if exit.is_none() && self.channel.crash.wants_stack.get() != 0 {
            self.child.signal(sys::WHERE_SIGNAL);
            let asked = Instant::now();
            while self.child.exit().is_none() && asked.elapsed() < STACK_TIME && !sys::interrupted()
            {
                std::thread::sleep(POLL);
            }
        }
        if matches!(
            exit,
            Some(Exit::Signal(libc::SIGKILL | libc::SIGTERM | libc::SIGINT | libc::SIGHUP))
        ) {
            // Not the subject's doing. If it was sent to the whole group, ours is about to arrive.
            std::thread::sleep(POLL);
            return Err(match sys::interrupted() {
                true => Cause::Interrupted.into(),
                false => Cause::Killed.into(),
            });
        }
        let has_aborted = matches!(exit, Some(Exit::Signal(libc::SIGABRT)));
        let Channel { crash, status, .. } = &self.channel;
        if has_aborted && crash.lacked_memory.get() != 0 && !status.is_in_call() {
            return Err(Cause::OutOfMemory.into());
        }
        death::fault(exit, &self.channel, &self.output).map(|fault| Some(Reply::Died(fault)))
    }

    fn has_hung(&mut self) -> bool {
        let (beat, cpu_time, now) =
            (self.channel.heartbeat(), self.child.cpu_time(), Instant::now());
        let Some(silence) = self.silence.as_mut().filter(|silence| silence.beat == beat) else {
            self.silence = Some(Silence { beat, cpu_time, waited: Duration::ZERO, last_poll: now });
            return false;
        };
        silence.waited += (now - silence.last_poll).min(40 * POLL);
        silence.last_poll = now;
        let spent = cpu_time.zip(silence.cpu_time).map(|(now, then)| now.saturating_sub(then));
        let starved = spent.is_some_and(|spent| spent > silence.waited / 50);
        let (most_spent, most_waited) = match self.channel.status.is_in_call() {
            true => (self.timeout, self.timeout),
            false => (
                self.timeout.max(OWN_WORK * 5).saturating_mul(OWN_WORK_FACTOR),
                self.timeout.max(OWN_WORK),
            ),
        };
        spent.is_some_and(|spent| spent >= most_spent)
            || !starved
                && silence.waited >= most_waited.saturating_mul(BLOCKED_FACTOR)
                && !self.child.is_runnable()
    }
}
