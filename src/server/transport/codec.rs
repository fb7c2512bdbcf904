//! Protobuf for tonic, with a guard against small messages that decode into huge ones.

use std::marker::PhantomData;

use bytes::Buf;
use prost::Message;

use tonic::Status;
use tonic::codec::{BufferSettings, DecodeBuf, Decoder};
use tonic_prost::ProstEncoder;

use super::weight::{self, Weighed};

/// Room for a usual message; tonic's default is 8 KiB for each direction of each call.
const BUFFER_BYTES: usize = 1024;

fn buffers() -> BufferSettings {
    BufferSettings::new(BUFFER_BYTES, 32 << 10)
}

pub(in crate::server) struct Codec<Out, In>(PhantomData<fn(Out) -> In>);

impl<Out, In> Default for Codec<Out, In> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Out: Message + 'static, In: Weighed + 'static> tonic::codec::Codec for Codec<Out, In> {
    type Encode = Out;
    type Decode = In;
    type Encoder = ProstEncoder<Out>;
    type Decoder = Self;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::new(buffers())
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<Out, In: Weighed> Decoder for Codec<Out, In> {
    type Item = In;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<In>, Status> {
        let bytes = buffer.copy_to_bytes(buffer.remaining());
        weight::check::<In>(&bytes).map_err(Status::invalid_argument)?;
        In::read(&bytes)
            .map(Some)
            .map_err(|error| Status::invalid_argument(error.to_string()))
    }

    fn buffer_settings(&self) -> BufferSettings {
        buffers()
    }
}
